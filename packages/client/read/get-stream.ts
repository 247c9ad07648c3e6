// Streams one version in bounded memory. The version stays pinned until the stream ends, so a put
// or delete meanwhile does not disturb it. In a cache, a stream that nobody reads gives up its pin.

import { Readable } from 'node:stream';
import { TorteError, TransientError } from '../../runtime/errors';
import { quoteKey } from '../../runtime/quoting';
import type { Lookup, Result } from '../../protocol/messages';
import { MiB } from '../../runtime/sizes';
import { checkOptions } from '../arguments';
import { checkFound, get, lengthOf, notFound, readPinned } from './get';
import type { Link } from '../link';
import { lookupRequest } from '../operations';
import { retrying } from '../tasks/retry';
import type { Scheduler, Task } from '../tasks/scheduler';
import type { Scope } from '../tasks/scope';
import type { GetOptions } from '../types';

const WINDOW_BYTES = 4 * MiB;
const WINDOWS_AHEAD = 3;
/** In a cache, how long an unread stream keeps its pin, unless the client's timeout is shorter. */
const MAX_UNREAD_MS = 30_000;

/** Emits `'object'` with `{ version, size, length }` before any data. */
class ObjectStream extends Readable {
  private wanted = false;
  private onWanted?: () => void;
  onDestroy?: () => void;

  constructor() {
    super({ highWaterMark: 1 });
  }

  override _read(): void {
    this.wanted = true;
    this.onWanted?.();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.onDestroy?.();
    done(error);
  }

  /** Waits for the reader to want more. */
  async offer(scope: Scope, chunk: Buffer): Promise<void> {
    if (!this.wanted) {
      await scope.wait<void>((done) => {
        this.onWanted = done;
        return () => undefined;
      });
    }
    this.wanted = false;
    this.onWanted = undefined;
    this.push(chunk);
  }
}

export function openStream(
  link: Link,
  scheduler: Scheduler,
  key: string,
  options: GetOptions,
): Readable {
  const stream = new ObjectStream();
  try {
    checkOptions(options);
    const lookup = lookupRequest(key, options, options.length);
    const run = (task: Task): Promise<void> =>
      getStream(link, task, lookup, stream, () => scheduler.leaveKey(task));
    const work = { operation: 'get', key, writes: false, bytes: 0, streams: true, run } as const;
    const task = scheduler.submit(work, options, (error) => {
      if (error === undefined) stream.push(null);
      else stream.destroy(error);
    });
    stream.onDestroy = () => task.stop(new TorteError('CANCELED', 'the stream was destroyed'));
  } catch (error) {
    stream.destroy(error as Error);
  }
  return stream;
}

/** Calls `pinned` when later tasks on the key can no longer change what is read. */
async function getStream(
  link: Link,
  scope: Task,
  lookup: Lookup,
  stream: ObjectStream,
  pinned: () => void,
): Promise<void> {
  const found = await link.step(scope, (step) =>
    retrying(link, step, async () => checkFound(await link.send(step, { lookup }))),
  );
  if (!found) throw notFound(lookup.key);
  pinned();
  const windows: Promise<Buffer>[] = [];
  try {
    const length = lengthOf(lookup, found);
    scope.movedBytes = length;
    stream.emit('object', { version: found.version, size: found.size, length });
    const { read, unpin } = windowReader(link, lookup, found);
    const end = lookup.offset + length;
    for (let at = lookup.offset; at < end || windows.length > 0;) {
      while (at < end && windows.length < WINDOWS_AHEAD) {
        const start = at;
        at = Math.min(end, start - (start % WINDOW_BYTES) + WINDOW_BYTES);
        if (start < found.windowEnd) at = Math.min(at, found.windowEnd);
        const bytes = Buffer.allocUnsafeSlow(at - start);
        const window = link.step(scope, (step) => read(step, start, bytes)).then(() => bytes);
        window.catch(() => undefined);
        windows.push(window);
      }
      const chunk = await windows[0];
      const unreadMs = Math.min(MAX_UNREAD_MS, link.timeoutMs);
      const cancel = found.evicts ? link.clock.after(unreadMs, unpin) : undefined;
      await stream.offer(scope, chunk).finally(cancel);
      void windows.shift();
    }
  } finally {
    await Promise.allSettled(windows);
    link.session.release(found.id);
  }
}

type ReadWindow = (scope: Scope, offset: number, bytes: Buffer) => Promise<void>;

/** Once the first plan fails or is unpinned, each window is looked up afresh, and must be of the same version. */
function windowReader(
  link: Link,
  { key, allowStale, keep }: Lookup,
  found: Result,
): { read: ReadWindow; unpin: () => void } {
  let planFailed = false;
  let planReaders = 0;
  let unwanted = false;
  const unpin = (): void => {
    planFailed = unwanted = true;
    if (planReaders === 0) link.session.release(found.id);
  };
  const readPlanned = async (scope: Scope, offset: number, bytes: Buffer): Promise<void> => {
    planReaders++;
    try {
      await readPinned(link, scope, key, found, offset, bytes.length, [bytes]);
    } finally {
      // Staging memory is scarce and must not wait for a slow reader: only the read-ahead uses it.
      if (--planReaders === 0 && (unwanted || found.windowEnd > 0)) unpin();
    }
  };
  const changed = (): TorteError =>
    new TorteError(
      'UNAVAILABLE',
      `version ${found.version} of ${quoteKey(key)} went away while it was streamed: get it again`,
    );
  const readWindow: ReadWindow = async (scope, offset, bytes) => {
    try {
      const planned = offset + bytes.length <= (found.windowEnd || Infinity);
      if (planned && !planFailed) return await readPlanned(scope, offset, bytes);
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
      planFailed = true;
    }
    const lookup = { key, offset, length: bytes.length, minVersion: 0, allowStale, keep };
    const read = await get(link, scope, lookup, (_, { version }) => {
      if (version !== found.version) throw changed();
      return [bytes];
    }).catch((error: unknown) => {
      throw error instanceof TorteError && error.code === 'INVALID' ? changed() : error;
    });
    if (!read) throw changed();
  };
  return { read: readWindow, unpin };
}
