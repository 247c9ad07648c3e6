// Makes room, when the operator has made the store a cache. It drops cached copies or marks them to
// move between tiers, which repair.ts then does. It never changes an object's configuration or touches
// the backing store, and passes over objects that are dirty, unevictable or being read.

import type { Residency } from '../cache/residency';
import { RESERVATION_MS, type Usage } from '../cache/usage';
import { CACHE_TIERS, DRAM, SSD, type CacheTier } from '../index/blocks';
import { unpackObject, versionOf, type StoredObject } from '../index/stored-object';
import type { Objects, Recheck } from '../objects/objects';
import type { Pins } from '../space/pins';
import type { Placement } from '../space/placement';
import { wantedCopies } from '../space/replicate-config';
import type { Space } from '../space/space';
import { isClean } from '../state/backing-state';
import type { State } from '../state/state';
import type { Waits } from '../state/waits';
import { fitsEmptyTier, type Need } from './need';
import { SlabClearing } from './slab-clearing';

/** Shares of a tier. Eviction begins when less than the first is free, and frees up to the second. */
const [LEAST_FREE, MOST_FREE] = [0.01, 0.02];
/** The most that is freed at once for the claims behind the first. */
const MOST_FOR_BACKLOG = 0.04;
/** With this share free and still no block to be had, the room is in the wrong places. */
const STRANDED_FREE = 0.05;
const VICTIMS_PER_STEP = 512;

export class Evictor {
  private readonly pausedUntilMs: number;

  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly pins: Pins,
    private readonly residency: Residency,
    private readonly usage: Usage,
    private readonly objects: Objects,
    private readonly recheck: Recheck,
  ) {
    this.pausedUntilMs = state.metadata.index.size > 0 ? RESERVATION_MS : 0;
  }

  /** A new leader knows neither what is being read nor what `exists` has reserved. */
  get isPaused(): boolean {
    return this.state.nowMs < this.pausedUntilMs || !this.pins.allDeclared;
  }

  /** What is free or could be freed, once nobody is reading it. */
  reachableBytes(tier: CacheTier): number {
    const { clean, sole } = this.residency.residents[tier].bytes;
    return this.comingBytes(tier) + clean + sole;
  }

  /** Counts a read. `loaded` if the object has just come from the backing store. */
  read(slot: number, object: StoredObject, loaded: boolean): void {
    this.usage.read(slot, object, loaded);
    if (object.demoted) this.promote(slot);
  }

  /** A demoted object stays where it is if DRAM could not hold it. */
  private promote(slot: number): void {
    if (this.state.journalRoom !== 'plenty') return;
    const [key, object] = this.entry(slot);
    if (!this.residency.isDemoting(slot)) {
      if (!this.couldMeet(DRAM, { bytes: object.size, copies: object.config.dramReplicas })) return;
      this.state.cacheStats.promotions++;
    }
    this.objects.update(key, { ...object, demoted: false });
    this.recheck(slot);
  }

  /** The copy to the other tier cannot be made. DRAM that was to be freed is needed all the same. */
  abandonMove(slot: number): void {
    const [key, object] = this.entry(slot);
    if (object.demoted && !this.isPaused && this.isIdle(slot)) return this.drop(key, object);
    this.objects.update(key, { ...object, demoted: !object.demoted });
    this.recheck(slot);
  }

  couldMeet(tier: CacheTier, need: Need): boolean {
    const enough = this.reachableBytes(tier) >= need.bytes * need.copies;
    return enough && fitsEmptyTier(this.placement, tier, need);
  }

  /** Keeps a little free, so that a put seldom waits. */
  keepAhead(): void {
    if (!this.residency.enabled) return;
    for (const tier of CACHE_TIERS) {
      const { sizeBytes } = this.placement.room(tier);
      const comingBytes = this.comingBytes(tier);
      if (comingBytes < sizeBytes * LEAST_FREE)
        this.evict(tier, sizeBytes * MOST_FREE - comingBytes);
    }
  }

  /** After a failure to place `need`, with more behind. Gives whether any room is now on its way. */
  makeRoom(tier: CacheTier, need: Need, behindBytes = 0): boolean {
    if (!this.residency.enabled) return false;
    const { freeBytes, sizeBytes } = this.placement.room(tier);
    const comingBytes = this.comingBytes(tier);
    const bytes = need.bytes * need.copies;
    const spareBytes = Math.max(
      sizeBytes * LEAST_FREE,
      Math.min(behindBytes, sizeBytes * MOST_FOR_BACKLOG),
    );
    if (freeBytes < bytes) {
      this.evict(tier, bytes + spareBytes - comingBytes);
    } else if (comingBytes === freeBytes) {
      const stranded = freeBytes > bytes + sizeBytes * STRANDED_FREE;
      const canGo = (slot: number): boolean => this.canGo(tier, slot);
      this.evict(
        tier,
        spareBytes,
        stranded
          ? new SlabClearing(
              this.state,
              this.placement,
              this.residency,
              this.usage,
              tier,
              need,
              canGo,
            )
          : undefined,
      );
    }
    return this.comingBytes(tier) > freeBytes;
  }

  private comingBytes(tier: CacheTier): number {
    const { placement, space } = this;
    const leavingBytes = tier === DRAM ? this.residency.demotingBytes : 0;
    return placement.room(tier).freeBytes + space.returningBytes(tier) + leavingBytes;
  }

  private evict(tier: CacheTier, bytes: number, clearing?: SlabClearing): void {
    if (this.isPaused || this.state.journalRoom !== 'plenty') return;
    const residents = this.residency.residents[tier];
    let victims = 0;
    for (let shortBytes = bytes; shortBytes > 0 && victims < VICTIMS_PER_STEP;) {
      const victim = residents.pick((slot) => this.isIdle(slot));
      if (victim < 0) break;
      const slots = clearing ? clearing.choose(victim) : [victim];
      if (!slots) break;
      const freedBytes = slots.reduce((sum, slot) => sum + residents.bytesOf(slot), 0);
      shortBytes -= Math.max(freedBytes, clearing?.blockBytes ?? 0);
      victims += slots.length;
      for (const slot of slots) this.displace(tier, slot);
    }
    if (victims > 0) this.state.out.sync('soon');
  }

  private displace(tier: CacheTier, slot: number): void {
    const [key, object] = this.entry(slot);
    const demoted = { ...object, demoted: true };
    const need = {
      bytes: object.size,
      copies: wantedCopies(this.placement, demoted).nvmeofReplicas,
    };
    this.residency.evicting = slot;
    if (tier === DRAM && (object.config.nvmeofReplicas > 0 || this.couldMeet(SSD, need))) {
      this.objects.update(key, demoted);
      this.recheck(slot);
    } else {
      this.drop(key, object);
    }
    this.residency.evicting = -1;
  }

  private drop(key: Buffer, object: StoredObject): void {
    this.state.cacheStats.evictions++;
    if (!isClean(object)) return this.objects.discard(key, object);
    this.objects.dropBlocks(key, { ...object, demoted: false }, object.blocks);
    this.recheck(this.state.metadata.index.find(key));
  }

  private canGo(tier: CacheTier, slot: number): boolean {
    const durability = this.residency.residents[tier].durabilityOf(slot);
    return (durability === 'clean' || durability === 'sole') && this.isIdle(slot);
  }

  private isIdle(slot: number): boolean {
    const { pins, usage, waits } = this;
    const { metadata } = this.state;
    return (
      !pins.isPinned(versionOf(metadata.index.value(slot))) &&
      !usage.isReserved(slot) &&
      !waits.has(slot) &&
      !this.residency.isPromoting(slot)
    );
  }

  private entry(slot: number): [Buffer, StoredObject] {
    const { index } = this.state.metadata;
    return [Buffer.from(index.key(slot)), unpackObject(index.value(slot))];
  }
}
