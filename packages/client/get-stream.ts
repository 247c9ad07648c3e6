// Streams one version in bounded memory. The version stays pinned until the stream ends, so a put
// or delete meanwhile does not disturb it.

import { Readable } from 'node:stream';
import { TorteError, TransientError } from '../protocol/errors';
import { quoteKey } from '../protocol/keys';
import type { Lookup, Result } from '../protocol/messages';
import { MiB } from '../protocol/sizes';
import { checkFound, get, lengthOf, notFound, readPinned } from './get';
import type { Link } from './link';
import { retrying } from './retry';
import type { Scope } from './scope';

const WINDOW_BYTES = 4 * MiB;
const WINDOWS_AHEAD = 3;

/** Emits `'object'` with `{ version, size, length }` before any data. */
export class ObjectStream extends Readable {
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

/** Calls `pinned` when later tasks on the key can no longer change what is read. */
export async function getStream(
  link: Link,
  scope: Scope,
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
    stream.emit('object', { version: found.version, size: found.size, length });
    const read = windowReader(link, lookup, found);
    const end = lookup.offset + length;
    for (let at = lookup.offset; at < end || windows.length > 0;) {
      while (at < end && windows.length < WINDOWS_AHEAD) {
        const start = at;
        at = Math.min(end, start - (start % WINDOW_BYTES) + WINDOW_BYTES);
        const bytes = Buffer.allocUnsafeSlow(at - start);
        const window = link.step(scope, (step) => read(step, start, bytes)).then(() => bytes);
        window.catch(() => undefined);
        windows.push(window);
      }
      await stream.offer(scope, await windows[0]);
      void windows.shift();
    }
  } finally {
    await Promise.allSettled(windows);
    link.session.release(found.id);
  }
}

/** Once the first plan fails, each window is looked up afresh, and must be of the same version. */
function windowReader(
  link: Link,
  { key, allowStale }: Lookup,
  found: Result,
): (scope: Scope, offset: number, bytes: Buffer) => Promise<void> {
  // Staging memory is scarce and must not wait for a slow reader, so a plan for it is not kept.
  let planFailed = found.windowEnd > 0;
  if (planFailed) link.session.release(found.id);
  const changed = (): TorteError =>
    new TorteError(
      'UNAVAILABLE',
      `version ${found.version} of ${quoteKey(key)} went away while it was streamed: get it again`,
    );
  return async (scope, offset, bytes) => {
    try {
      if (!planFailed)
        return await readPinned(link, scope, key, found, offset, bytes.length, [bytes]);
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
      planFailed = true;
    }
    const lookup = { key, offset, length: bytes.length, minVersion: 0, allowStale };
    const read = await get(link, scope, lookup, (_, { version }) => {
      if (version !== found.version) throw changed();
      return [bytes];
    }).catch((error: unknown) => {
      throw error instanceof TorteError && error.code === 'INVALID' ? changed() : error;
    });
    if (!read) throw changed();
  };
}
