// A bitmap of index slots.

/** A set of index slots, at a bit each. */
export class SlotSet {
  private words = new Uint32Array(0);
  size = 0;

  has(slot: number): boolean {
    return slot >>> 5 < this.words.length && (this.words[slot >>> 5] & (1 << (slot & 31))) !== 0;
  }

  copy(): SlotSet {
    return Object.assign(new SlotSet(), { words: this.words.slice(), size: this.size });
  }

  set(slot: number, member: boolean): void {
    if (this.has(slot) === member) return;
    if (slot >>> 5 >= this.words.length) {
      const grown = new Uint32Array(2 * (slot >>> 5) + 1);
      grown.set(this.words);
      this.words = grown;
    }
    this.words[slot >>> 5] ^= 1 << (slot & 31);
    this.size += member ? 1 : -1;
  }
}
