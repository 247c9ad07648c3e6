// Gives out slots, and keeps the page and offset of each one's entry. Freed slots are reused first,
// so slots stay dense. The table grows a chunk at a time and is never copied.

const CHUNK_SHIFT = 14;
const CHUNK_SLOTS = 1 << CHUNK_SHIFT;
const NONE = -1;

function row(slot: number): number {
  return (slot & (CHUNK_SLOTS - 1)) * 2;
}

export class KeySlots {
  /** Two words a slot. A free slot has NONE for its page and the next free slot for its offset. */
  private readonly chunks: Int32Array[] = [];
  private firstFree = NONE;
  private slotLimit = 0;

  get limit(): number {
    return this.slotLimit;
  }

  has(slot: number): boolean {
    return slot >>> 0 === slot && slot < this.slotLimit && this.page(slot) !== NONE;
  }

  page(slot: number): number {
    return this.chunks[slot >> CHUNK_SHIFT][row(slot)];
  }

  offset(slot: number): number {
    return this.chunks[slot >> CHUNK_SHIFT][row(slot) + 1];
  }

  point(slot: number, page: number, offset: number): void {
    const chunk = this.chunks[slot >> CHUNK_SHIFT];
    chunk[row(slot)] = page;
    chunk[row(slot) + 1] = offset;
  }

  /** A slot for the caller to point. */
  take(): number {
    const slot = this.firstFree;
    if (slot !== NONE) {
      this.firstFree = this.offset(slot);
      return slot;
    }
    if (row(this.slotLimit) === 0) this.chunks.push(new Int32Array(CHUNK_SLOTS * 2));
    return this.slotLimit++;
  }

  release(slot: number): void {
    this.point(slot, NONE, this.firstFree);
    this.firstFree = slot;
  }
}
