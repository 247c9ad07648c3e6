// Where one tier's objects lie: how many bytes each has on each segment, and each segment's totals.
// It also keeps, for each segment, the objects that were set aside: the policy named them, and they
// were not evicted then. They are the first to go when room is wanted on that segment.

import type { Block } from '../index/blocks';
import { Column } from '../index/column';
import { blockBytes } from '../slabs/slab-block';

/** `leaving` bytes are on their way to SSD, and `kept` ones are unevictable. */
export type Standing = 'evictable' | 'dirty' | 'leaving' | 'kept';
export type Totals = Record<Standing, number>;

const STANDINGS: readonly Standing[] = ['evictable', 'dirty', 'leaving', 'kept'];
const NOTHING: Readonly<Totals> = { evictable: 0, dirty: 0, leaving: 0, kept: 0 };

/** A record is one object's share of one segment. Records count from 1, so that 0 is none. */
export class Footprints {
  private readonly totals = new Map<number, Totals>();
  /** For each segment, the ends of its list of records that are set aside. */
  private readonly lists = new Map<number, { oldest: number; newest: number }>();
  private readonly firstRecord = new Column(Uint32Array);
  private readonly standing = new Column(Uint8Array);
  /** By slot: its place in the order of setting aside, or 0. */
  private readonly asideOrder = new Column(Float64Array);
  private readonly next = new Column(Uint32Array);
  private readonly slot = new Column(Uint32Array);
  private readonly segment = new Column(Uint32Array);
  private readonly bytes = new Column(Float64Array);
  private readonly newer = new Column(Uint32Array);
  private readonly older = new Column(Uint32Array);
  private recordCount = 0;
  private spareRecord = 0;
  private lastOrder = 0;

  on(segmentId: number): Readonly<Totals> {
    return this.totals.get(segmentId) ?? NOTHING;
  }

  /** The slot must not be set aside. */
  set(slot: number, blocks: readonly Block[], standing: Standing): void {
    for (let record = this.firstRecord.get(slot); record > 0;) {
      this.count(record, STANDINGS[this.standing.get(slot)], -this.bytes.get(record));
      const next = this.next.get(record);
      this.next.set(record, this.spareRecord);
      this.spareRecord = record;
      record = next;
    }
    this.firstRecord.set(slot, 0);
    this.standing.set(slot, STANDINGS.indexOf(standing));
    for (const { segmentId, handle } of blocks) {
      const record = this.recordOn(slot, segmentId);
      this.bytes.set(record, this.bytes.get(record) + blockBytes(handle));
      this.count(record, standing, blockBytes(handle));
    }
  }

  forEach(slot: number, visit: (segmentId: number, bytes: number) => void): void {
    for (let record = this.firstRecord.get(slot); record > 0; record = this.next.get(record))
      visit(this.segment.get(record), this.bytes.get(record));
  }

  isAside(slot: number): boolean {
    return this.asideOrder.get(slot) > 0;
  }

  setAside(slot: number): void {
    this.asideOrder.set(slot, ++this.lastOrder);
    for (let record = this.firstRecord.get(slot); record > 0; record = this.next.get(record)) {
      const list = this.lists.get(this.segment.get(record));
      this.older.set(record, list?.newest ?? 0);
      this.newer.set(record, 0);
      if (list) {
        this.newer.set(list.newest, record);
        list.newest = record;
      } else {
        this.lists.set(this.segment.get(record), { oldest: record, newest: record });
      }
    }
  }

  /** False if it was not set aside. */
  takeBack(slot: number): boolean {
    if (!this.isAside(slot)) return false;
    this.asideOrder.set(slot, 0);
    for (let record = this.firstRecord.get(slot); record > 0; record = this.next.get(record)) {
      const [older, newer] = [this.older.get(record), this.newer.get(record)];
      const list = this.lists.get(this.segment.get(record));
      if (older > 0) this.newer.set(older, newer);
      else if (list) list.oldest = newer;
      if (newer > 0) this.older.set(newer, older);
      else if (list) list.newest = older;
      if (older + newer === 0) this.lists.delete(this.segment.get(record));
    }
    return true;
  }

  /** The slot that was set aside first among those on usable segments, or -1. */
  oldestAside(isUsable: (segmentId: number) => boolean): number {
    let found = -1;
    for (const [segmentId, { oldest }] of this.lists) {
      const slot = this.slot.get(oldest);
      const isOlder = found < 0 || this.asideOrder.get(slot) < this.asideOrder.get(found);
      if (isOlder && isUsable(segmentId)) found = slot;
    }
    return found;
  }

  /** Visits what is set aside on the segment, the oldest first, for as long as `visit` gives true. */
  walkAside(segmentId: number, visit: (slot: number, bytes: number) => boolean): void {
    let record = this.lists.get(segmentId)?.oldest ?? 0;
    while (record > 0 && visit(this.slot.get(record), this.bytes.get(record)))
      record = this.newer.get(record);
  }

  private recordOn(slot: number, segmentId: number): number {
    const first = this.firstRecord.get(slot);
    for (let record = first; record > 0; record = this.next.get(record))
      if (this.segment.get(record) === segmentId) return record;
    const record = this.spareRecord || ++this.recordCount;
    if (this.spareRecord > 0) this.spareRecord = this.next.get(record);
    this.next.set(record, first);
    this.firstRecord.set(slot, record);
    this.slot.set(record, slot);
    this.segment.set(record, segmentId);
    this.bytes.set(record, 0);
    return record;
  }

  private count(record: number, standing: Standing, bytes: number): void {
    const segmentId = this.segment.get(record);
    let totals = this.totals.get(segmentId);
    if (!totals) this.totals.set(segmentId, (totals = { ...NOTHING }));
    totals[standing] += bytes;
    if (totals.evictable + totals.dirty + totals.leaving + totals.kept === 0)
      this.totals.delete(segmentId);
  }
}
