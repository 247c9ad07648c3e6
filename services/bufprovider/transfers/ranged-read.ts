// One read of the backing store that adjacent requests share. They take their bytes in order.

import type { BackingStore } from '../../../packages/backing/backing-store';
import { asTorteError, unlessAborted, withDeadline } from '../../../packages/backing/deadline';
import type { Clock } from '../../../packages/runtime/clock';
import { TransientError } from '../../../packages/runtime/errors';
import type { Fifo } from '../../../packages/runtime/fifo';
import type { BackingRead, TransferRequest } from '../../../packages/protocol/messages';
import { MiB } from '../../../packages/runtime/sizes';

export interface LoadParts {
  store(): Promise<Pick<BackingStore, 'read'>>;
  checksumsOf(bytes: Uint8Array): Buffer;
}

const MAX_SHARED_BYTES = 8 * MiB;
const REQUEST_MS = 30_000;

/** Takes the first request, with those after it that can share its read. */
export function takeAdjacent(waiting: Fifo<TransferRequest>): TransferRequest[] {
  const first = waiting.shift();
  if (!first?.backing) return first ? [first] : [];
  const { key, tag, start } = first.backing;
  const taken = [first];
  for (let bytes = first.length; waiting.first?.backing;) {
    const { backing: next, length } = waiting.first;
    const follows = next.start === start + bytes && next.tag === tag && next.key.equals(key);
    if (!follows || bytes + length > MAX_SHARED_BYTES) break;
    taken.push(waiting.first);
    waiting.shift();
    bytes += length;
  }
  return taken;
}

export class RangedRead {
  private readonly closing = new AbortController();
  private chunks?: AsyncIterator<Uint8Array>;
  private chunk: Uint8Array = new Uint8Array();
  private position: number;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly parts: LoadParts,
    private readonly clock: Clock,
    private readonly range: BackingRead,
    private readonly length: number,
  ) {
    this.position = range.start;
  }

  /** Resolves with the checksums of what it put in `buffer`. One failure fails all that follow. */
  fill(start: number, buffer: Buffer): Promise<Buffer> {
    const filled = this.turn.then(async () => {
      try {
        await withDeadline(this.clock, REQUEST_MS, this.closing.signal, (signal) =>
          this.copy(start, buffer, signal),
        );
      } catch (error) {
        throw asTorteError(error);
      }
      return this.parts.checksumsOf(buffer);
    });
    this.turn = filled;
    return filled;
  }

  close(): void {
    this.closing.abort();
    this.chunks?.return?.().catch(() => undefined);
  }

  private async copy(start: number, buffer: Buffer, signal: AbortSignal): Promise<void> {
    const { key, tag, start: origin } = this.range;
    const store = await unlessAborted(this.parts.store(), signal);
    const read = () => store.read(key, tag, origin, this.length, this.closing.signal);
    const chunks = (this.chunks ??= read()[Symbol.asyncIterator]());
    const end = start + buffer.length;
    while (this.position < end) {
      if (this.chunk.length === 0) {
        const next = await unlessAborted(chunks.next(), signal);
        if (next.done) throw new TransientError('UNAVAILABLE', 'the backing store sent too little');
        this.chunk = next.value;
      }
      // Bytes before `start` belong to a request that was refused.
      const wanted = this.position >= start;
      const part = this.chunk.subarray(0, (wanted ? end : start) - this.position);
      if (wanted) buffer.set(part, this.position - start);
      this.position += part.length;
      this.chunk = this.chunk.subarray(part.length);
    }
    // At its end the store makes its last checks, and keeps the connection for the next read.
    if (end === origin + this.length) await unlessAborted(chunks.next(), signal);
  }
}
