// Makes room, when the operator has made the store a cache. It drops cached copies or marks them to
// move between tiers, which repair.ts then does. It never changes an object's configuration or touches
// the backing store, and passes over objects that are dirty, unevictable or being read.

import type { Residency } from '../cache/residency';
import { RESERVATION_MS, type Usage } from '../cache/usage';
import { DRAM, SSD, type CacheTier } from '../index/blocks';
import { unpackObject, type StoredObject } from '../index/stored-object';
import type { Objects, Recheck } from '../objects/objects';
import type { Pins } from '../space/pins';
import type { Placement } from '../space/placement';
import { wantedCopies } from '../space/replicate-config';
import { isClean } from '../state/backing-state';
import { unfitSegments } from '../state/paths';
import type { State } from '../state/state';
import type { Area, Need } from './need';
import { SlabClearing } from './slab-clearing';
import type { Supply } from './supply';
import type { Victims } from './victims';

/** Shares of a tier. Eviction begins when less than the first is free, and frees up to the second. */
const [LEAST_FREE, MOST_FREE] = [0.01, 0.02];
/** The most that is freed at once for the claims behind the first. */
const MOST_FOR_BACKLOG = 0.04;
/** With this share free and still no block to be had, the room is in the wrong places. */
const STRANDED_FREE = 0.05;
/** The share of DRAM that moves each way may tie up, since a slow SSD keeps it from puts. */
const MOST_MOVING = 0.25;
const VICTIMS_PER_STEP = 512;
/** Room is kept ahead for the writers of the last second, with this many sets of exclusions at most. */
const [ACTIVE_MS, MAX_WRITER_KINDS] = [1000, 16];

export class Evictor {
  private readonly pausedUntilMs: number;
  private readonly writers = new Map<string, { excluded: readonly number[]; atMs: number }>();

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly pins: Pins,
    private readonly residency: Residency,
    private readonly usage: Usage,
    private readonly objects: Objects,
    private readonly supply: Supply,
    private readonly victims: Victims,
    private readonly recheck: Recheck,
  ) {
    this.pausedUntilMs = state.metadata.index.size > 0 ? RESERVATION_MS : 0;
  }

  /** A new leader knows neither what is being read nor what `exists` has reserved. */
  get isPaused(): boolean {
    return this.state.nowMs < this.pausedUntilMs || !this.pins.allDeclared;
  }

  /** Counts a read. `loaded` if the object has just come from the backing store. */
  read(slot: number, object: StoredObject, loaded: boolean): void {
    this.usage.read(slot, object, loaded);
    if (object.demoted) this.promote(slot);
  }

  /** A demoted object stays where it is if DRAM could not hold it, or the move would be slow. */
  private promote(slot: number): void {
    if (this.state.journalRoom !== 'plenty') return;
    const { residency } = this;
    const [key, object] = this.entry(slot);
    if (!residency.isDemoting(slot)) {
      if (residency.ssdLags || this.isTooMuchMoving(residency.promotingBytes)) return;
      if (!this.couldTakeMove(DRAM, object.size, object.config.dramReplicas)) return;
      this.state.cacheStats.promotions++;
    }
    this.objects.update(key, { ...object, demoted: false });
    this.recheck(slot);
  }

  /** The copy to the other tier cannot be made. DRAM that was to be freed is needed all the same. */
  abandonMove(slot: number): void {
    const [key, object] = this.entry(slot);
    if (object.demoted && !this.isPaused && this.victims.isIdle(slot))
      return this.drop(key, object);
    this.objects.update(key, { ...object, demoted: !object.demoted });
    this.recheck(slot);
  }

  /** A writer that is kept off these segments has been given room. */
  wrote(excluded: readonly number[]): void {
    if (!this.residency.enabled) return;
    const kind = excluded.length === 0 ? '' : excluded.join();
    const known = this.writers.get(kind);
    if (known) known.atMs = this.state.nowMs;
    else if (this.writers.size < MAX_WRITER_KINDS)
      this.writers.set(kind, { excluded, atMs: this.state.nowMs });
  }

  /** Keeps a little free where the active writers can use it, so that a put seldom waits. */
  keepAhead(): void {
    for (const [kind, { excluded, atMs }] of this.writers) {
      if (this.state.nowMs - atMs > ACTIVE_MS) {
        this.writers.delete(kind);
        continue;
      }
      this.keepAheadIn({ tier: DRAM, excluded });
      const unfit = unfitSegments(this.state);
      const offSsd = unfit.length === 0 ? excluded : [...new Set([...excluded, ...unfit])];
      this.keepAheadIn({ tier: SSD, excluded: offSsd });
    }
  }

  private keepAheadIn(area: Area): void {
    const { sizeBytes, comingBytes } = this.supply.room(area);
    // Spare grants are room kept ahead too. They stand in for up to half of it, and so cost few hits.
    const share = Math.max(1 - this.state.spareBytes / (sizeBytes * MOST_FREE), 1 / 2);
    if (comingBytes < sizeBytes * LEAST_FREE * share)
      this.evict(area, sizeBytes * MOST_FREE * share - comingBytes);
  }

  /** After a failure to place `need`, with more behind. Gives whether any room is now on its way. */
  makeRoom(need: Need, behindBytes = 0): boolean {
    const { state, supply, residency, usage, victims } = this;
    const { freeBytes, sizeBytes, comingBytes } = supply.room(need);
    const bytes = need.bytes * need.copies;
    const spareBytes = Math.max(
      sizeBytes * LEAST_FREE,
      Math.min(behindBytes, sizeBytes * MOST_FOR_BACKLOG),
    );
    let searching = false;
    if (freeBytes < bytes) {
      searching = this.evict(need, bytes + spareBytes - comingBytes);
    } else if (comingBytes === freeBytes) {
      const stranded = freeBytes > bytes + sizeBytes * STRANDED_FREE;
      const canGo = (slot: number): boolean =>
        residency.residents[need.tier].isEvictable(slot) && victims.isIdle(slot);
      const clearing = stranded
        ? new SlabClearing(state, supply, residency, usage, need, canGo)
        : undefined;
      searching = this.evict(need, spareBytes, clearing);
    }
    return searching || supply.room(need).comingBytes > freeBytes;
  }

  /** Calls off the moves to SSD that have not begun, if it lags. Their objects are dropped. */
  dropLateMoves(): void {
    if (!this.mayEvict || !this.residency.ssdLags) return;
    for (const slot of this.residency.oldestDemoting(VICTIMS_PER_STEP)) {
      if (this.residency.isDemoting(slot) && this.victims.isIdle(slot))
        this.drop(...this.entry(slot));
    }
  }

  private get mayEvict(): boolean {
    return !this.isPaused && this.state.journalRoom === 'plenty';
  }

  /** Gives whether the search for victims is unfinished. */
  private evict(area: Area, bytes: number, clearing?: SlabClearing): boolean {
    if (!this.mayEvict) return false;
    const { residency, victims } = this;
    for (let shortBytes = bytes, count = 0; shortBytes > 0 && count < VICTIMS_PER_STEP;) {
      const awaitsMoves = area.tier === DRAM && this.isTooMuchMoving(residency.demotingBytes);
      if (awaitsMoves && !residency.ssdLags) break;
      const victim = victims.next(area);
      if (typeof victim !== 'number') return victim === 'unfinished';
      const slots = clearing ? clearing.choose(victim) : [victim];
      if (!slots) break;
      const freedBytes = slots.reduce((sum, slot) => sum + victims.bytesIn(area, slot), 0);
      shortBytes -= Math.max(freedBytes, clearing?.blockBytes ?? 0);
      count += slots.length;
      for (const slot of slots) this.displace(area.tier, slot);
      this.state.out.sync('soon');
    }
    return false;
  }

  private displace(tier: CacheTier, slot: number): void {
    const [key, object] = this.entry(slot);
    this.residency.evicting = slot;
    if (tier === DRAM && this.canMoveDown(object)) {
      this.objects.update(key, { ...object, demoted: true });
      this.recheck(slot);
    } else {
      this.drop(key, object);
    }
    this.residency.evicting = -1;
  }

  private canMoveDown(object: StoredObject): boolean {
    if (object.config.nvmeofReplicas > 0) {
      const { segments } = this.state;
      return object.blocks.every(
        ({ tier, segmentId }) => tier === DRAM || segments.get(segmentId)?.presence === 'alive',
      );
    }
    if (this.placement.providerCount(SSD) === 0 || this.residency.ssdLags) return false;
    const { nvmeofReplicas } = wantedCopies(this.placement, { ...object, demoted: true });
    return this.couldTakeMove(SSD, object.size, nvmeofReplicas);
  }

  private couldTakeMove(tier: CacheTier, bytes: number, copies: number): boolean {
    const excluded = unfitSegments(this.state);
    return this.supply.meets({ tier, excluded, bytes, copies }, 'reachable');
  }

  private isTooMuchMoving(bytes: number): boolean {
    return bytes > 0 && bytes >= this.placement.room(DRAM).sizeBytes * MOST_MOVING;
  }

  private drop(key: Buffer, object: StoredObject): void {
    this.state.cacheStats.evictions++;
    if (!isClean(object)) return this.objects.discard(key, object);
    this.objects.dropBlocks(key, { ...object, demoted: false }, object.blocks);
    this.recheck(this.state.metadata.index.find(key));
  }

  private entry(slot: number): [Buffer, StoredObject] {
    const { index } = this.state.metadata;
    return [Buffer.from(index.key(slot)), unpackObject(index.value(slot))];
  }
}
