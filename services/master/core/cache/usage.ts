// What has been asked of each object and of the cache, whether or not anything is ever evicted. None of
// it is journaled.

import type { CacheStats } from '../../../../packages/protocol/messages';
import { DRAM } from '../blocks';
import type { Cluster } from '../cluster';
import type { StoredObject } from '../stored-object';
import { Column } from './column';
import { Heat } from './heat';

/** How long a key that `exists` has reported is kept for the read that is likely to follow. */
export const PROMISE_MS = 5000;

export class Usage {
  readonly counts: CacheStats = {
    dramHits: 0,
    ssdHits: 0,
    backingHits: 0,
    misses: 0,
    evictions: 0,
    demotions: 0,
    promotions: 0,
    expirations: 0,
  };
  private readonly reads = new Column(Uint32Array);
  private readonly accessedMs = new Column(Float64Array);
  private readonly promisedUntilMs = new Column(Float64Array);
  /** How many reads the promise is for: one for each change of asker. */
  private readonly promisedReads = new Column(Uint32Array);
  private readonly lastAsker = new Column(Float64Array);
  private readonly heat = new Heat();

  constructor(private readonly cluster: Cluster) {}

  of(slot: number): { useCount: number; lastAccessMs: number } {
    return { useCount: this.reads.get(slot), lastAccessMs: this.accessedMs.get(slot) };
  }

  wasRead(slot: number): boolean {
    return this.reads.get(slot) > 0;
  }

  isPromised(slot: number): boolean {
    return this.promisedReads.get(slot) > 0 && this.promisedUntilMs.get(slot) > this.cluster.nowMs;
  }

  /** The slot has a new version. */
  stored(slot: number): void {
    this.reads.set(slot, 0);
    this.accessedMs.set(slot, this.cluster.wallMs);
  }

  removed(slot: number): void {
    if (this.isPromised(slot)) this.promisedUntilMs.set(slot, 0);
  }

  reported(slot: number, memberId: number): void {
    const { evictor, nowMs } = this.cluster;
    if (!evictor.enabled) return;
    evictor.use(slot);
    if (!this.isPromised(slot)) this.promisedReads.set(slot, 1);
    else if (this.lastAsker.get(slot) !== memberId)
      this.promisedReads.set(slot, this.promisedReads.get(slot) + 1);
    this.lastAsker.set(slot, memberId);
    this.promisedUntilMs.set(slot, nowMs + PROMISE_MS);
  }

  /** `loaded` if it has just come from the backing store. */
  read(slot: number, object: StoredObject, loaded: boolean): void {
    const { evictor, wallMs } = this.cluster;
    const inDram = object.size === 0 || object.blocks.some(({ tier }) => tier === DRAM);
    if (loaded) this.counts.backingHits++;
    else if (inDram) this.counts.dramHits++;
    else this.counts.ssdHits++;
    this.reads.set(slot, Math.min(this.reads.get(slot) + 1, 2 ** 32 - 1));
    this.accessedMs.set(slot, wallMs);
    // Asking and then reading is one use.
    if (this.isPromised(slot)) this.promisedReads.set(slot, this.promisedReads.get(slot) - 1);
    else if (!loaded) evictor.use(slot);
    if (object.demoted) evictor.promote(slot);
  }

  /** Gives whether the key is hot enough to be worth storing. */
  missed(key: Buffer): boolean {
    const { nowMs, settings } = this.cluster;
    this.counts.misses++;
    return this.heat.miss(key, nowMs, settings.heatWindowMs) >= settings.heatThreshold;
  }
}
