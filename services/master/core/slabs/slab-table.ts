// What each slab is and which of its slots are live, looked up by the slab's first unit. Pages of
// the table are made on first use, so a huge segment costs little until it fills.
import { lowestBit } from './slab-tags';

const PAGE_SHIFT = 10;
const PAGE_UNITS = 1 << PAGE_SHIFT;

// A row is a header and two words of live bits. The header's bytes, lowest first, are the count of
// live slots, the class and the length in units; it is zero where no slab starts.
const ROW_WORDS = 3;

function row(start: number): number {
  return (start & (PAGE_UNITS - 1)) * ROW_WORDS;
}

export class SlabTable {
  private readonly pages: Int32Array[];
  private readonly blank = new Int32Array(PAGE_UNITS * ROW_WORDS);

  constructor(unitCount: number) {
    this.pages = new Array<Int32Array>(Math.ceil(unitCount / PAGE_UNITS)).fill(this.blank);
  }

  open(start: number, units: number, sizeClass: number): void {
    if (this.page(start) === this.blank) this.pages[start >> PAGE_SHIFT] = this.blank.slice();
    this.page(start)[row(start)] = (units << 16) | (sizeClass << 8);
  }

  close(start: number): void {
    this.page(start)[row(start)] = 0;
  }

  matches(start: number, units: number, sizeClass: number): boolean {
    return this.page(start)[row(start)] >> 8 === ((units << 8) | sizeClass);
  }

  units(start: number): number {
    return this.page(start)[row(start)] >> 16;
  }

  isLive(start: number, slot: number): boolean {
    return (this.page(start)[row(start) + 1 + (slot >> 5)] & (1 << (slot & 31))) !== 0;
  }

  firstFreeSlot(start: number): number {
    const page = this.page(start);
    const low = page[row(start) + 1];
    return low !== -1 ? lowestBit(~low) : 32 + lowestBit(~page[row(start) + 2]);
  }

  /** Makes a free slot live or a live one free, and returns how many are then live. */
  flip(start: number, slot: number): number {
    const page = this.page(start);
    const bit = 1 << (slot & 31);
    const live = (page[row(start) + 1 + (slot >> 5)] ^= bit) & bit;
    return (page[row(start)] += live ? 1 : -1) & 255;
  }

  private page(start: number): Int32Array {
    return this.pages[start >> PAGE_SHIFT];
  }
}
