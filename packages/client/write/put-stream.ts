// Puts a stream of unknown length in bounded memory: parts are written as they fill, a few at a
// time, and one commit makes them a version.

import { isUint8Array } from 'node:util/types';
import { TorteError } from '../../runtime/errors';
import { MAX_SHARD_BYTES } from '../../protocol/limits';
import { invalid, shown } from '../arguments';
import type { Link } from '../link';
import { commit, put, writePart, type Part, type PutRequest } from './put';
import { retrying } from '../tasks/retry';
import type { Task } from '../tasks/scheduler';
import type { Scope } from '../tasks/scope';

export type ByteSource = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

const PART_BYTES = MAX_SHARD_BYTES;
const PARTS_IN_FLIGHT = 3;

export function checkSource(source: unknown): ByteSource {
  const iterable = typeof source === 'object' && source !== null && !isUint8Array(source);
  if (iterable && (Symbol.asyncIterator in source || Symbol.iterator in source)) {
    return source as ByteSource;
  }
  throw invalid('putStream takes a readable stream, or an iterable of Uint8Arrays');
}

/** Gives the new version. If the source throws, so does this, and the key is unchanged. */
export async function putStream(
  link: Link,
  scope: Task,
  request: PutRequest,
  source: ByteSource,
  expectedBytes?: number,
): Promise<number> {
  const writes: Promise<Part>[] = [];
  const trail = { follows: 0, avoid: [], objectBytes: expectedBytes };
  try {
    for await (const { bytes, last } of partsOf(scope, source)) {
      const { length } = bytes;
      scope.movedBytes += length;
      if (last && writes.length === 0) {
        return await link.step(scope, (step) => put(link, step, request, [bytes], length));
      }
      if (length === 0) break;
      // The Master tells which put a part belongs to by the allocation that it follows.
      if (writes.length === 1) await writes[0];
      const offset = writes.length * PART_BYTES;
      const part = { offset, length, buffers: [bytes], config: request.config, trail };
      const write = link.step(scope, (step) =>
        retrying(link, step, () => writePart(link, step, part)),
      );
      write.catch((error: unknown) => error instanceof TorteError && scope.stop(error));
      writes.push(write);
      await writes.at(-1 - PARTS_IN_FLIGHT);
    }
    const parts = await Promise.all(writes);
    return await link.step(scope, (step) => commit(link, step, request, parts, false));
  } catch (error) {
    for (const write of await Promise.allSettled(writes)) {
      if (write.status === 'fulfilled') link.session.release(write.value.allocation);
    }
    throw error;
  }
}

/** A part's memory is used again after `PARTS_IN_FLIGHT` more have been taken. */
async function* partsOf(
  scope: Scope,
  source: ByteSource,
): AsyncGenerator<{ bytes: Buffer; last: boolean }> {
  const ring: Buffer[] = [];
  let [count, filled] = [0, 0];
  const filling = (): Buffer =>
    (ring[count % (PARTS_IN_FLIGHT + 1)] ??= Buffer.allocUnsafeSlow(PART_BYTES));
  for await (const chunk of chunksOf(scope, source)) {
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + PART_BYTES - filled);
      filling().set(piece, filled);
      at += piece.length;
      filled += piece.length;
      if (filled < PART_BYTES) continue;
      yield { bytes: filling(), last: false };
      [count, filled] = [count + 1, 0];
    }
  }
  yield { bytes: filling().subarray(0, filled), last: true };
}

/** Does not wait for a source that hangs once the scope is stopped. */
async function* chunksOf(scope: Scope, source: ByteSource): AsyncGenerator<Uint8Array> {
  const chunks = (async function* (): AsyncGenerator {
    yield* source;
  })();
  try {
    for (;;) {
      const next = await scope.race(chunks.next());
      if (next.done) return;
      const chunk = typeof next.value === 'string' ? Buffer.from(next.value) : next.value;
      if (!isUint8Array(chunk)) throw invalid(`the stream gave ${shown(chunk)} in place of bytes`);
      yield chunk;
    }
  } finally {
    chunks.return(undefined).catch(() => undefined);
  }
}
