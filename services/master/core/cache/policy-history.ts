// Finds the record of a key by 32 bits of its hash. It is a chained table that splits one bucket at a
// time (linear hashing), so it never pauses to grow. Two keys mistaken for one cost only a bad guess.

import { Column } from '../index/column';

/** Records are numbered from 1; 0 is none. */
export class KeyHistory {
  private readonly hashes = new Column(Uint32Array);
  private readonly next = new Column(Uint32Array);
  private readonly heads = new Column(Uint32Array);
  private mask = 0;
  private nextSplit = 0;
  private count = 0;

  /** Names the key of a record that is not in the table, ahead of `insert`. */
  label(record: number, keyHash: number): void {
    this.hashes.set(record, keyHash >>> 0);
  }

  find(keyHash: number): number {
    const hash = keyHash >>> 0;
    let record = this.heads.get(this.bucketOf(hash));
    while (record > 0 && this.hashes.get(record) !== hash) record = this.next.get(record);
    return record;
  }

  insert(record: number): void {
    this.link(record);
    if (++this.count > this.mask + this.nextSplit) this.split();
  }

  delete(record: number): void {
    const bucket = this.bucketOf(this.hashes.get(record));
    let before = this.heads.get(bucket);
    if (before === record) {
      this.heads.set(bucket, this.next.get(record));
    } else {
      while (this.next.get(before) !== record) before = this.next.get(before);
      this.next.set(before, this.next.get(record));
    }
    this.count--;
  }

  private bucketOf(hash: number): number {
    return hash & ((hash & this.mask) < this.nextSplit ? 2 * this.mask + 1 : this.mask);
  }

  private link(record: number): void {
    const bucket = this.bucketOf(this.hashes.get(record));
    this.next.set(record, this.heads.get(bucket));
    this.heads.set(bucket, record);
  }

  private split(): void {
    let record = this.heads.get(this.nextSplit);
    this.heads.set(this.nextSplit, 0);
    if (++this.nextSplit > this.mask) [this.mask, this.nextSplit] = [2 * this.mask + 1, 0];
    while (record > 0) {
      const following = this.next.get(record);
      this.link(record);
      record = following;
    }
  }
}
