// The application's ends of a stream: the source that putStream reads, and the reader of getStream.

import type { Readable } from 'node:stream';
import { TorteError } from '../../packages/runtime/errors';
import type { Read } from './checks/tasks';
import { SPAN_BYTES, tagOf, tagsIn } from './model/memory';
import type { Process } from './world';

export interface Pace {
  /** A source pauses before each quarter of its bytes and at its end, and a reader after each chunk. */
  pauseMs?: number;
  /** A source throws before its last chunk. A reader destroys the stream after its first pause. */
  givesUp?: boolean;
}

/** Counts as a whole span but holds only the tag, so that copying it into a part moves four bytes. */
function chunkOf(tag: number, length: number): Uint8Array {
  const chunk = Buffer.allocUnsafe(4);
  chunk.writeInt32LE(tag);
  return Object.defineProperties(chunk, {
    length: { value: length },
    subarray: { value: () => chunk },
  });
}

export async function* sourceOf(
  process: Process,
  { id, size }: { id: number; size: number },
  { pauseMs = 0, givesUp }: Pace,
): AsyncGenerator<Uint8Array> {
  const pause = (): Promise<void> => new Promise((resolve) => process.wake(pauseMs, resolve));
  const quarter = Math.ceil(size / SPAN_BYTES / 4) * SPAN_BYTES;
  for (let at = 0; at < size; at += SPAN_BYTES) {
    if (at % quarter === 0) await pause();
    if (givesUp && at + SPAN_BYTES >= size) throw new TorteError('INVALID', 'the source broke');
    yield chunkOf(tagOf(id, at), Math.min(SPAN_BYTES, size - at));
  }
  await pause();
}

/** Tells `ended` what the reader was given, which is only a beginning if there is an error. */
export function consume(
  process: Process,
  stream: Readable,
  { pauseMs = 0, givesUp }: Pace,
  ended: (read: Read | null, error?: Error) => void,
): void {
  let read: Read | null = null;
  stream.once('object', ({ version, size }: Read) => {
    const given: Read = (read = { version, size, bytesRead: 0, tags: [] });
    stream.on('data', (chunk: Buffer) => {
      given.bytesRead += chunk.length;
      given.tags.push(...tagsIn(chunk));
      stream.pause();
      process.wake(pauseMs, () =>
        givesUp ? stream.destroy(new TorteError('CANCELED', 'the reader left')) : stream.resume(),
      );
    });
  });
  stream.on('error', (error) => process.wake(0, () => ended(read, error)));
  stream.on('end', () => process.wake(0, () => ended(read)));
}
