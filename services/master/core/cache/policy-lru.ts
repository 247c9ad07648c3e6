// Least recently used: a linked list of slots, held in typed arrays.

import { Column } from '../index/column';
import type { EvictionPolicy } from './policy';

const MAX_REFUSALS = 1024;

/** Exact least-recently-used order, as a ring through two columns. Links are slots plus one. */
export class LruPolicy implements EvictionPolicy {
  private readonly newer = new Column(Uint32Array);
  private readonly older = new Column(Uint32Array);
  private count = 0;

  add(slot: number): void {
    const newest = this.older.get(0);
    this.join(newest, slot + 1);
    this.join(slot + 1, 0);
    this.count++;
  }

  use(slot: number): void {
    this.remove(slot);
    this.add(slot);
  }

  remove(slot: number): void {
    this.join(this.older.get(slot + 1), this.newer.get(slot + 1));
    this.count--;
  }

  pick(accept: (slot: number) => boolean): number {
    for (let left = Math.min(this.count, MAX_REFUSALS); left > 0; left--) {
      const oldest = this.newer.get(0) - 1;
      if (accept(oldest)) return oldest;
      this.use(oldest); // It was refused because it is in use.
    }
    return -1;
  }

  private join(older: number, newer: number): void {
    this.newer.set(older, newer);
    this.older.set(newer, older);
  }
}
