// The operations that give a key a flush mode. Each has two halves: the change, which may be retried,
// and for an eager one the wait for the backing store, which never repeats the change.

import { TorteError } from '../../runtime/errors';
import { encodeKey } from '../../protocol/keys';
import { quoteKey } from '../../runtime/quoting';
import { MAX_ALLOCATION_BYTES, MAX_OBJECT_BYTES } from '../../protocol/limits';
import { FlushMode, type ReplicateConfig, type Result } from '../../protocol/messages';
import { formatSize } from '../../runtime/sizes';
import {
  checkBuffers,
  checkConfig,
  checkConfigChange,
  checkCount,
  checkFlag,
  checkTtl,
  invalid,
} from '../arguments';
import type { Link } from '../link';
import { put, type PutRequest } from './put';
import { checkSource, putStream } from './put-stream';
import { retrying } from '../tasks/retry';
import type { Task, Work } from '../tasks/scheduler';
import type { Scope } from '../tasks/scope';
import { totalBytes } from '../spans';
import type { Buffers, PutOptions, PutStreamOptions, ReplicateOptions, TaskStatus } from '../types';

export interface Written {
  version: number;
  /** It is to be flushed, and nobody has waited for that. */
  lazy: boolean;
}

/** Is told what a write has achieved, as it does. */
export type Achieved = (
  fields: Partial<Pick<TaskStatus, 'version' | 'dramReplicated' | 'nvmeofReplicated' | 'flushed'>>,
) => void;

const unheard: Achieved = () => undefined;

export function putWork(
  link: Link,
  key: string,
  from: Buffers,
  options: PutOptions,
  achieved = unheard,
): Work<Written> {
  const request = putRequest(key, options);
  const buffers = checkBuffers(from);
  const bytes = totalBytes(buffers);
  if (bytes > MAX_OBJECT_BYTES) {
    throw invalid(`an object may have at most ${formatSize(MAX_OBJECT_BYTES)}: split it`);
  }
  const { dramReplicas: dramReplicated, nvmeofReplicas: nvmeofReplicated, flush } = request.config;
  // A put of several allocations may wait its turn for room, which counts as progress.
  const paced = bytes > MAX_ALLOCATION_BYTES && options.timeoutMs === undefined;
  const run = async (task: Task): Promise<Written> => {
    const version = await (paced
      ? link.step(task, (step) => put(link, step, request, buffers, bytes))
      : put(link, task, request, buffers, bytes));
    achieved({ version, dramReplicated, nvmeofReplicated });
    if (flush === FlushMode.FLUSH_MODE_EAGER) {
      task.standAside();
      const wait = (scope: Scope): Promise<void> => awaitFlush(link, scope, request.key, version);
      await (paced && !task.reason ? link.step(task, wait) : wait(task));
      achieved({ flushed: true });
    }
    return written(version, request.config);
  };
  return { operation: 'put', key, writes: true, bytes, paced, run };
}

export function putStreamWork(
  link: Link,
  key: string,
  source: unknown,
  options: PutStreamOptions,
): Work<Written> {
  const [request, chunks] = [putRequest(key, options), checkSource(source)];
  const expectedBytes = checkCount('expectedBytes', options.expectedBytes);
  const run = async (task: Task): Promise<Written> => {
    const version = await putStream(link, task, request, chunks, expectedBytes);
    if (request.config.flush === FlushMode.FLUSH_MODE_EAGER) {
      task.standAside();
      const wait = (scope: Scope): Promise<void> => awaitFlush(link, scope, request.key, version);
      await (options.timeoutMs === undefined && !task.reason ? link.step(task, wait) : wait(task));
    }
    return written(version, request.config);
  };
  return { operation: 'put', key, writes: true, bytes: 0, streams: true, run };
}

export function replicateWork(
  link: Link,
  key: string,
  options: ReplicateOptions,
  achieved = unheard,
): Work<Written> {
  const ifVersion = checkCount('ifVersion', options.ifVersion);
  const replicate = { key: encodeKey(key), ...checkConfigChange(options), ifVersion };
  const report = ({ object }: Result): void => {
    if (!object) return;
    const { version, dramReplicated, nvmeofReplicated, config, flushedVersion } = object;
    const flushed = Boolean(config?.flush) && flushedVersion === version;
    achieved({ version, dramReplicated, nvmeofReplicated, flushed });
  };
  const run = async (task: Task): Promise<Written> => {
    const answer = await retrying(link, task, () => link.ask(task, { replicate }, report));
    report(answer);
    const { version, object } = answer;
    if (object?.config?.flush === FlushMode.FLUSH_MODE_EAGER) {
      task.standAside();
      await awaitFlush(link, task, replicate.key, version);
      // The one copy that an object with no replicas had until now is gone.
      const { dramReplicas, nvmeofReplicas } = object.config;
      achieved({ dramReplicated: dramReplicas, nvmeofReplicated: nvmeofReplicas, flushed: true });
    }
    return written(version, object?.config);
  };
  return { operation: 'replicate', key, writes: true, bytes: 0, run };
}

export function putRequest(key: string, options: PutOptions): PutRequest {
  const ifVersion = checkCount('ifVersion', options.ifVersion);
  const ttlMs = checkTtl(options.ttlMs) ?? 0;
  const unevictable = checkFlag('evictable', options.evictable) === false;
  return { key: encodeKey(key), config: checkConfig(options), ifVersion, ttlMs, unevictable };
}

function written(version: number, config: ReplicateConfig | undefined): Written {
  return { version, lazy: config?.flush === FlushMode.FLUSH_MODE_LAZY };
}

/** Its errors carry the version, since that has been committed whatever happens here. */
async function awaitFlush(link: Link, scope: Scope, key: Buffer, version: number): Promise<void> {
  scope.setback = undefined;
  try {
    await link.ask(scope, { awaitFlush: { key, version, urgent: true } });
  } catch (error) {
    if (!(error instanceof TorteError)) throw error;
    const later = scope.reason ? '. It can be read, and will be flushed later' : '';
    throw new TorteError(
      error.code,
      `version ${version} of ${quoteKey(key)} was committed but not flushed: ${error.message}${later}`,
      { cause: error.cause ?? error, version },
    );
  }
}
