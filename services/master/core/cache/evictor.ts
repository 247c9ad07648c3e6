// Makes room, when the operator has made the store a cache. It drops cached copies or marks them to
// move between tiers, which repair.ts then does. It never changes an object's configuration or touches
// the backing store, and passes over objects that are dirty, unevictable or being read.

import { wantedCopies } from '../assessment';
import { isClean, isDirty } from '../backing-state';
import { CACHE_TIERS, DRAM, SSD, type CacheTier } from '../blocks';
import type { Cluster } from '../cluster';
import { discardObject, dropBlocks, updateObject } from '../objects';
import { blockBytes } from '../slab-allocator';
import { SlotSet } from '../slot-set';
import { unpackObject, versionOf, type StoredObject } from '../stored-object';
import { Clearing } from './clearing';
import { keyHash } from './key-hash';
import { fitsEmptyTier, type Need } from './need';
import { createPolicy } from './policies';
import { Residents, type Standing } from './residents';
import { SlabTenants } from './slab-tenants';
import { PROMISE_MS } from './usage';

/** Shares of a tier. Eviction begins when less than the first is free, and frees up to the second. */
const [LEAST_FREE, MOST_FREE] = [0.01, 0.02];
/** The most that is freed at once for the claims behind the first. */
const MOST_FOR_BACKLOG = 0.04;
/** With this share free and still no block to be had, the room is in the wrong places. */
const STRANDED_FREE = 0.05;
const VICTIMS_PER_STEP = 512;

export class Evictor {
  readonly enabled: boolean;
  readonly tenants = new SlabTenants();
  private readonly residents: Record<CacheTier, Residents>;
  /** Slots on their way down to SSD, with the DRAM that each will free. */
  private readonly demoting = new Map<number, number>();
  private demotingBytes = 0;
  private readonly promoting = new SlotSet();
  private evicting = -1;
  private readonly pausedUntilMs: number;

  constructor(private readonly cluster: Cluster) {
    const { settings, metadata } = cluster;
    this.enabled = settings.evict !== 'none';
    const residents = (): Residents =>
      new Residents(
        () => createPolicy(settings.evict),
        (slot) => keyHash(metadata.index.key(slot)),
      );
    this.residents = { [DRAM]: residents(), [SSD]: residents() };
    this.pausedUntilMs = metadata.index.size > 0 ? PROMISE_MS : 0;
  }

  /** A new leader knows neither what is being read nor what `exists` has promised. */
  get isPaused(): boolean {
    return this.cluster.nowMs < this.pausedUntilMs || !this.cluster.pins.allDeclared;
  }

  /** What is free or could be freed, once nobody is reading it. */
  reachableBytes(tier: CacheTier): number {
    const { clean, sole } = this.residents[tier].bytes;
    return this.comingBytes(tier) + clean + sole;
  }

  /** What a flush will make evictable. */
  dirtyBytes(tier: CacheTier): number {
    return this.residents[tier].bytes.dirty;
  }

  isDemoting(slot: number): boolean {
    return this.demoting.has(slot);
  }

  isMoving(slot: number): boolean {
    return this.demoting.has(slot) || this.promoting.has(slot);
  }

  /** The slot's record has changed. */
  note(slot: number, object: StoredObject | undefined): void {
    if (!this.enabled) return;
    const bytes = { [DRAM]: 0, [SSD]: 0 };
    for (const block of object?.blocks ?? []) {
      this.tenants.note(slot, block);
      bytes[block.tier] += blockBytes(block.handle);
    }
    const leavingBytes = object?.demoted ? bytes[DRAM] : 0;
    if (object?.demoted && leavingBytes === 0 && this.demoting.has(slot)) {
      this.cluster.usage.counts.demotions++;
    }
    this.demotingBytes += leavingBytes - (this.demoting.get(slot) ?? 0);
    if (leavingBytes > 0) this.demoting.set(slot, leavingBytes);
    else this.demoting.delete(slot);
    bytes[DRAM] -= leavingBytes;

    const standing = standingOf(object);
    const wantsDram = object && !object.demoted && object.config.dramReplicas > 0;
    const onlyBelow = wantsDram && bytes[DRAM] < object.size && bytes[SSD] >= object.size;
    this.promoting.set(slot, onlyBelow === true && (standing === 'clean' || standing === 'sole'));
    const reason = slot === this.evicting ? 'evicted' : 'gone';
    for (const tier of CACHE_TIERS) {
      this.residents[tier].set(slot, bytes[tier] > 0 ? standing : 'absent', bytes[tier], reason);
    }
  }

  use(slot: number): void {
    if (this.enabled) for (const tier of CACHE_TIERS) this.residents[tier].use(slot);
  }

  /** A demoted object has been read. It stays where it is if DRAM could not hold it. */
  promote(slot: number): void {
    const { cluster } = this;
    if (cluster.journalRoom !== 'plenty') return;
    const [key, object] = this.entry(slot);
    if (!this.demoting.has(slot)) {
      if (!this.couldMeet(DRAM, { bytes: object.size, copies: object.config.dramReplicas })) return;
      cluster.usage.counts.promotions++;
    }
    updateObject(cluster, key, { ...object, demoted: false });
    cluster.repair.examine(slot);
  }

  /** The copy to the other tier cannot be made. DRAM that was to be freed is needed all the same. */
  abandonMove(slot: number): void {
    const [key, object] = this.entry(slot);
    if (object.demoted && !this.isPaused && this.isIdle(slot)) return this.drop(key, object);
    updateObject(this.cluster, key, { ...object, demoted: !object.demoted });
    this.cluster.repair.examine(slot);
  }

  couldMeet(tier: CacheTier, need: Need): boolean {
    const enough = this.reachableBytes(tier) >= need.bytes * need.copies;
    return enough && fitsEmptyTier(this.cluster, tier, need);
  }

  /** Keeps a little free, so that a put seldom waits. */
  keepAhead(): void {
    if (!this.enabled) return;
    for (const tier of CACHE_TIERS) {
      const { sizeBytes } = this.cluster.placement.room(tier);
      const comingBytes = this.comingBytes(tier);
      if (comingBytes < sizeBytes * LEAST_FREE)
        this.evict(tier, sizeBytes * MOST_FREE - comingBytes);
    }
  }

  /** After a failure to place `need`, with more behind. Gives whether any room is now on its way. */
  makeRoom(tier: CacheTier, need: Need, behindBytes = 0): boolean {
    if (!this.enabled) return false;
    const { freeBytes, sizeBytes } = this.cluster.placement.room(tier);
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
        stranded ? new Clearing(this.cluster, tier, need, canGo) : undefined,
      );
    }
    return this.comingBytes(tier) > freeBytes;
  }

  private comingBytes(tier: CacheTier): number {
    const { placement, space } = this.cluster;
    const leavingBytes = tier === DRAM ? this.demotingBytes : 0;
    return placement.room(tier).freeBytes + space.returningBytes(tier) + leavingBytes;
  }

  private evict(tier: CacheTier, bytes: number, clearing?: Clearing): void {
    if (this.isPaused || this.cluster.journalRoom !== 'plenty') return;
    const residents = this.residents[tier];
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
    if (victims > 0) this.cluster.out.sync('soon');
  }

  private displace(tier: CacheTier, slot: number): void {
    const { cluster } = this;
    const [key, object] = this.entry(slot);
    const demoted = { ...object, demoted: true };
    const need = { bytes: object.size, copies: wantedCopies(cluster, demoted).nvmeofReplicas };
    this.evicting = slot;
    if (tier === DRAM && (object.config.nvmeofReplicas > 0 || this.couldMeet(SSD, need))) {
      updateObject(cluster, key, demoted);
      cluster.repair.examine(slot);
    } else {
      this.drop(key, object);
    }
    this.evicting = -1;
  }

  private drop(key: Buffer, object: StoredObject): void {
    const { cluster } = this;
    cluster.usage.counts.evictions++;
    if (!isClean(object)) return discardObject(cluster, key, object);
    dropBlocks(cluster, key, { ...object, demoted: false }, object.blocks);
    cluster.repair.examine(cluster.metadata.index.find(key));
  }

  private canGo(tier: CacheTier, slot: number): boolean {
    const standing = this.residents[tier].standingOf(slot);
    return (standing === 'clean' || standing === 'sole') && this.isIdle(slot);
  }

  private isIdle(slot: number): boolean {
    const { metadata, pins, usage, waits } = this.cluster;
    return (
      !pins.isPinned(versionOf(metadata.index.value(slot))) &&
      !usage.isPromised(slot) &&
      !waits.has(slot) &&
      !this.promoting.has(slot)
    );
  }

  private entry(slot: number): [Buffer, StoredObject] {
    const { index } = this.cluster.metadata;
    return [Buffer.from(index.key(slot)), unpackObject(index.value(slot))];
  }
}

function standingOf(object: StoredObject | undefined): Standing {
  if (!object || object.unevictable) return 'absent';
  if (isDirty(object)) return 'dirty';
  return isClean(object) || object.foreign ? 'clean' : 'sole';
}
