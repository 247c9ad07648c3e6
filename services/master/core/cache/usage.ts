// How each object has been used: its reads, its last access, and whether `exists` has reserved it for a
// read. It is kept whether or not anything is ever evicted, and none of it is journaled.

import { DRAM } from '../index/blocks';
import { Column } from '../index/column';
import type { StoredObject } from '../index/stored-object';
import type { State } from '../state/state';
import { Heat } from './heat';
import type { Residency } from './residency';

/** How long a key that `exists` has reported is kept for the read that is likely to follow. */
export const RESERVATION_MS = 5000;
/** A key that was asked about and not read is reserved again only after this long without an ask. */
const UNREAD_MS = 30_000;

export class Usage {
  private readonly reads = new Column(Uint32Array);
  private readonly accessedMs = new Column(Float64Array);
  private readonly reservedUntilMs = new Column(Float64Array);
  /** How many reads the reservation is for: one for each change of asker. */
  private readonly reservedReads = new Column(Uint32Array);
  private readonly lastAsker = new Column(Float64Array);
  /** Until when an ask that no read has followed keeps further asks from reserving the key. */
  private readonly unreadUntilMs = new Column(Float64Array);
  private readonly heat = new Heat();

  constructor(
    private readonly state: State,
    private readonly residency: Residency,
  ) {}

  of(slot: number): { useCount: number; lastAccessMs: number } {
    return { useCount: this.reads.get(slot), lastAccessMs: this.accessedMs.get(slot) };
  }

  wasRead(slot: number): boolean {
    return this.reads.get(slot) > 0;
  }

  isReserved(slot: number): boolean {
    return this.reservedReads.get(slot) > 0 && this.reservedUntilMs.get(slot) > this.state.nowMs;
  }

  /** The slot has a new version. */
  stored(slot: number): void {
    this.reads.set(slot, 0);
    this.accessedMs.set(slot, this.state.wallMs);
  }

  removed(slot: number): void {
    if (this.isReserved(slot)) this.reservedUntilMs.set(slot, 0);
    this.forgetAsks(slot);
  }

  reported(slot: number, memberId: number): void {
    const { residency } = this;
    const { nowMs } = this.state;
    if (!residency.enabled) return;
    residency.use(slot);
    if (!this.isReserved(slot)) this.reservedReads.set(slot, 1);
    else if (this.lastAsker.get(slot) !== memberId)
      this.reservedReads.set(slot, this.reservedReads.get(slot) + 1);
    this.lastAsker.set(slot, memberId);
    if (nowMs >= this.unreadUntilMs.get(slot))
      this.reservedUntilMs.set(slot, nowMs + RESERVATION_MS);
    this.unreadUntilMs.set(slot, nowMs + UNREAD_MS);
  }

  private forgetAsks(slot: number): void {
    if (this.unreadUntilMs.get(slot) > 0) this.unreadUntilMs.set(slot, 0);
  }

  /** `loaded` if it has just come from the backing store. */
  read(slot: number, object: StoredObject, loaded: boolean): void {
    const { residency } = this;
    const { wallMs } = this.state;
    const inDram = object.size === 0 || object.blocks.some(({ tier }) => tier === DRAM);
    if (loaded) this.state.cacheStats.backingHits++;
    else if (inDram) this.state.cacheStats.dramHits++;
    else this.state.cacheStats.ssdHits++;
    this.reads.set(slot, Math.min(this.reads.get(slot) + 1, 2 ** 32 - 1));
    this.accessedMs.set(slot, wallMs);
    this.forgetAsks(slot);
    // Asking and then reading is one use.
    if (this.isReserved(slot)) this.reservedReads.set(slot, this.reservedReads.get(slot) - 1);
    else if (!loaded) residency.use(slot);
  }

  /** Gives whether the key is hot enough to be worth storing. */
  missed(key: Buffer): boolean {
    const { nowMs, settings } = this.state;
    this.state.cacheStats.misses++;
    return this.heat.miss(key, nowMs, settings.heatWindowMs) >= settings.heatThreshold;
  }
}
