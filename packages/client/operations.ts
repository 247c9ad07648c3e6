// Turns the arguments of reads and deletes into work that the scheduler can run. The task API and
// the promise API both go through these.

import { constants } from 'node:buffer';
import { TorteError } from '../runtime/errors';
import { encodeKey } from '../protocol/keys';
import { quoteKey } from '../runtime/quoting';
import { MAX_KEYS_PER_EXISTS } from '../protocol/limits';
import { KeepWish, type Lookup } from '../protocol/messages';
import { formatSize } from '../runtime/sizes';
import { checkBuffers, checkCount, checkFlag } from './arguments';
import { toObjectStat } from './descriptions';
import { getCaching, intoBuffers, type Missed } from './read/get';
import type { Link } from './link';
import type { Work } from './tasks/scheduler';
import { totalBytes } from './spans';
import type {
  Buffers,
  ConditionOptions,
  GetIntoOptions,
  GetIntoResult,
  GetOptions,
  GetResult,
  ObjectStat,
  StatOptions,
} from './types';

export function lookupRequest(key: string, options: GetIntoOptions, length: unknown): Lookup {
  return {
    key: encodeKey(key),
    offset: checkCount('offset', options.offset) ?? 0,
    length: checkCount('length', length),
    minVersion: checkCount('minVersion', options.minVersion) ?? 0,
    allowStale: checkFlag('allowStale', options.allowStale) ?? false,
    keep: KeepWish.KEEP_WISH_UNSPECIFIED,
  };
}

export function getIntoWork(
  link: Link,
  key: string,
  into: Buffers,
  options: GetIntoOptions,
  missed?: Missed,
): Work<GetIntoResult | null> {
  const buffers = checkBuffers(into);
  const bytes = totalBytes(buffers);
  const lookup = lookupRequest(key, options, bytes);
  const destination = intoBuffers(lookup.key, buffers);
  return {
    operation: 'get',
    key,
    writes: false,
    bytes,
    run: (task) =>
      getCaching(link, task, key, lookup, destination, missed).then((read) => task.got(read)),
  };
}

export function getWork(
  link: Link,
  key: string,
  options: GetOptions,
  missed?: Missed,
): Work<GetResult | null> {
  const lookup = lookupRequest(key, options, options.length);
  return {
    operation: 'get',
    key,
    writes: false,
    bytes: 0,
    async run(task) {
      let data!: Buffer;
      const read = await getCaching(
        link,
        task,
        key,
        lookup,
        (length) => [(data = resultBuffer(key, length))],
        missed,
      );
      task.got(read);
      return read && { data, version: read.version, size: read.size };
    },
  };
}

function resultBuffer(key: string, length: number): Buffer {
  const tooLarge = (cause?: unknown): TorteError =>
    new TorteError(
      'INVALID',
      `${formatSize(length)} of ${quoteKey(key)} does not fit in a Buffer: use getStream or a range`,
      { cause },
    );
  if (length > constants.MAX_LENGTH) throw tooLarge();
  try {
    return Buffer.allocUnsafeSlow(length);
  } catch (error) {
    throw tooLarge(error);
  }
}

/** Gives the version deleted, or 0. */
export function delWork(link: Link, key: string, options: ConditionOptions): Work<number> {
  const request = { key: encodeKey(key), ifVersion: checkCount('ifVersion', options.ifVersion) };
  return {
    operation: 'del',
    key,
    writes: true,
    bytes: 0,
    run: async (task) => (await link.ask(task, { delete: request })).version,
  };
}

export function statWork(link: Link, key: string, options: StatOptions): Work<ObjectStat | null> {
  const stat = { key: encodeKey(key), blocks: Boolean(options.blocks) };
  return {
    operation: 'stat',
    key,
    writes: false,
    bytes: 0,
    async run(task) {
      const { object } = await link.ask(task, { stat });
      return object ? toObjectStat(key, object, stat.blocks) : null;
    },
  };
}

/** With `key`, which is then the only one, it takes its turn on that key. */
export function existsWork(link: Link, keys: readonly string[], key?: string): Work<boolean[]> {
  const [names, encoded] = [[...keys], keys.map(encodeKey)];
  return {
    operation: 'exists',
    key,
    writes: false,
    bytes: 0,
    async run(task) {
      const answers: boolean[] = [];
      for (let at = 0; at < encoded.length; at += MAX_KEYS_PER_EXISTS) {
        const end = at + MAX_KEYS_PER_EXISTS;
        const some = names.slice(at, end);
        const exists = { keys: encoded.slice(at, end), planFor: link.plans.wanted(some) };
        const { doubtfulWrites } = link.plans;
        const answer = await link.ask(task, { exists });
        link.plans.offerAll(some, answer, doubtfulWrites);
        for (const found of answer.found) answers.push(found === 1);
      }
      return answers;
    },
  };
}

/** The same work, with `record` told its result. */
export function observed<T>(work: Work<T>, record: (value: T) => void): Work<void> {
  return { ...work, run: (task) => work.run(task).then(record) };
}
