// A table with one number for each index slot.

type Numbers = Float64Array | Uint32Array | Int32Array | Uint16Array | Uint8Array;

const CHUNK_BITS = 14;
const CHUNK_MASK = 2 ** CHUNK_BITS - 1;

/** A number for each index slot, 0 until it is set. It grows by chunks, so it never pauses to copy. */
export class Column {
  private readonly chunks: (Numbers | undefined)[] = [];

  constructor(private readonly Chunk: new (length: number) => Numbers) {}

  get(slot: number): number {
    return this.chunks[slot >>> CHUNK_BITS]?.[slot & CHUNK_MASK] ?? 0;
  }

  set(slot: number, value: number): void {
    while (this.chunks.length <= slot >>> CHUNK_BITS) this.chunks.push(undefined);
    (this.chunks[slot >>> CHUNK_BITS] ??= new this.Chunk(CHUNK_MASK + 1))[slot & CHUNK_MASK] =
      value;
  }
}
