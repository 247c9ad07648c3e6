// Maps a key's hash to its slot. The hash's top bits pick one of many small tables, each of which
// grows and shrinks alone, so no step rehashes more than about a thousandth of the keys.
//
// A table is open-addressed with linear probing. A cell is two words: the hash, and the slot plus
// one, which is zero in an empty cell.
import type { KeyArena } from './key-arena';

const TABLE_BITS = 10;
const MIN_CELLS = 8;
const MAX_PREFETCHED = 1024;

function tableOf(hash: number): number {
  return hash >>> (32 - TABLE_BITS);
}

function place(cells: Int32Array, hash: number, slot: number): void {
  const mask = cells.length - 1;
  let at = (hash << 1) & mask;
  while (cells[at + 1] !== 0) at = (at + 2) & mask;
  cells[at] = hash;
  cells[at + 1] = slot + 1;
}

export class KeyTable {
  // All begin as one empty cell, which is too small to be written to.
  private readonly tables = new Array<Int32Array>(1 << TABLE_BITS).fill(new Int32Array(2));
  private readonly counts = new Int32Array(1 << TABLE_BITS);
  private readonly scratch = new Int32Array(MAX_PREFETCHED);

  constructor(private readonly keys: KeyArena) {}

  find(hash: number, bytes: Uint8Array, start: number, end: number): number {
    const cells = this.tables[tableOf(hash)];
    const mask = cells.length - 1;
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const slot = cells[at + 1] - 1;
      if (slot < 0) return -1;
      if (cells[at] === hash && this.keys.keyEquals(slot, bytes, start, end)) return slot;
    }
  }

  /** Reads what `find` will. The loops are short, so the processor runs many turns of each at once. */
  prefetch(hashes: readonly number[]): void {
    const { tables, scratch } = this;
    const count = Math.min(hashes.length, scratch.length);
    for (let n = 0; n < count; n++) {
      const cells = tables[tableOf(hashes[n])];
      scratch[n] = cells[(hashes[n] << 1) & (cells.length - 1)];
    }
    for (let n = 0; n < count; n++) {
      const cells = tables[tableOf(hashes[n])];
      const mask = cells.length - 1;
      let at = (hashes[n] << 1) & mask;
      while (cells[at + 1] !== 0 && cells[at] !== hashes[n]) at = (at + 2) & mask;
      scratch[n] = cells[at + 1] - 1;
    }
    this.keys.prefetch(scratch, count);
  }

  add(hash: number, slot: number): void {
    const table = tableOf(hash);
    const cellCount = this.tables[table].length / 2;
    if (++this.counts[table] > cellCount * 0.75) {
      this.resize(table, Math.max(MIN_CELLS, cellCount * 2));
    }
    place(this.tables[table], hash, slot);
  }

  remove(hash: number, slot: number): void {
    const table = tableOf(hash);
    const cells = this.tables[table];
    const mask = cells.length - 1;
    let hole = (hash << 1) & mask;
    for (; cells[hole + 1] !== slot + 1; hole = (hole + 2) & mask) {
      if (cells[hole + 1] === 0) throw new Error(`the key in slot ${slot} was changed in place`);
    }
    // Later cells that probed past the hole move back into it, so there are no tombstones.
    for (let at = (hole + 2) & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      if (((at - (cells[at] << 1)) & mask) < ((at - hole) & mask)) continue;
      cells[hole] = cells[at];
      cells[hole + 1] = cells[at + 1];
      hole = at;
    }
    cells[hole + 1] = 0;
    const cellCount = cells.length / 2;
    if (--this.counts[table] < cellCount / 8 && cellCount > MIN_CELLS) {
      this.resize(table, cellCount / 2);
    }
  }

  private resize(table: number, cellCount: number): void {
    const old = this.tables[table];
    const cells = new Int32Array(cellCount * 2);
    for (let at = 0; at < old.length; at += 2) {
      if (old[at + 1] !== 0) place(cells, old[at], old[at + 1] - 1);
    }
    this.tables[table] = cells;
  }
}
