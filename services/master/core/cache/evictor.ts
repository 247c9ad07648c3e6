// Makes room, when the operator has made the store a cache. It drops cached copies or moves them
// between tiers, and never changes an object's configuration or touches the backing store. Objects that
// are dirty or unevictable are not in any policy; those being read are passed over.

import { Tier } from '../../../../packages/protocol/messages';
import { isClean, isDirty } from '../backing-state';
import { CACHE_TIERS, type Block, type CacheTier } from '../blocks';
import type { Cluster } from '../cluster';
import { discardObject, dropBlocks, updateObject } from '../objects';
import { blockBytes, blockOffset } from '../slab-allocator';
import { slabRange } from '../slab-block';
import { unpackObject, versionOf, type StoredObject } from '../stored-object';
import { Column } from './column';
import { keyHash } from './key-hash';
import { createPolicy } from './policies';
import type { EvictionPolicy } from './policy';
import { SlabTenants } from './slab-tenants';

interface TierState {
  /** Clean copies of flushed objects, which go first, and then the rest. */
  policies: EvictionPolicy[];
  /** For each slot: its policy's index plus one, or 0. */
  policyOf: Column;
  bytesOf: Column;
  evictableBytes: number;
}

/** Shares of a tier. Eviction begins when less than the first is free, and frees up to the second. */
const [LEAST_FREE, MOST_FREE] = [0.01, 0.02];
/** With this share free and still no block to be had, the room is in slabs of other classes. */
const FRAGMENTED_FREE = 0.05;
const VICTIMS_PER_STEP = 512;

export class Evictor {
  readonly enabled: boolean;
  readonly tenants = new SlabTenants();
  private readonly tiers = new Map<CacheTier, TierState>();
  /** Slots on their way down to SSD, with the DRAM that each will free. */
  private readonly demoting = new Map<number, number>();
  private demotingBytes = 0;
  private evicting = -1;

  constructor(private readonly cluster: Cluster) {
    const { evict } = cluster.settings;
    this.enabled = evict !== 'none';
    for (const tier of this.enabled ? CACHE_TIERS : []) {
      const policies = [createPolicy(evict), createPolicy(evict)].flatMap((policy) => policy ?? []);
      const [policyOf, bytesOf] = [new Column(Uint8Array), new Column(Float64Array)];
      this.tiers.set(tier, { policies, policyOf, bytesOf, evictableBytes: 0 });
    }
  }

  /** What eviction could free in the end. */
  evictableBytes(tier: CacheTier): number {
    return (
      (this.tiers.get(tier)?.evictableBytes ?? 0) +
      (tier === Tier.TIER_DRAM ? this.demotingBytes : 0)
    );
  }

  isDemoting(slot: number): boolean {
    return this.demoting.has(slot);
  }

  /** The slot's record has changed. */
  note(slot: number, object: StoredObject | undefined): void {
    if (!this.enabled) return;
    for (const block of object?.blocks ?? []) this.tenants.note(slot, block);
    const movable = object && !object.unevictable && !isDirty(object) ? object : undefined;
    for (const [tier, state] of this.tiers) {
      const bytes = bytesIn(movable?.blocks ?? [], tier);
      const leaving = tier === Tier.TIER_DRAM && movable?.demoted;
      if (tier === Tier.TIER_DRAM) this.setDemoting(slot, leaving ? bytes : 0);
      const wanted = !movable || bytes === 0 || leaving ? 0 : isClean(movable) ? 1 : 2;
      this.move(state, slot, wanted, wanted ? bytes : 0);
    }
  }

  use(slot: number): void {
    for (const { policies, policyOf } of this.tiers.values()) {
      if (policyOf.get(slot) > 0) policies[policyOf.get(slot) - 1].use(slot);
    }
  }

  promote(slot: number): void {
    const { cluster } = this;
    if (cluster.journalRoom !== 'plenty') return;
    const [key, object] = this.entry(slot);
    cluster.usage.counts.promotions++;
    updateObject(cluster, key, { ...object, demoted: false });
    cluster.repair.examine(slot);
  }

  /** The copy down to SSD cannot be made, and the room is still needed. */
  abandonDemotion(slot: number): void {
    const [key, object] = this.entry(slot);
    if (this.isFree(slot)) this.drop(key, object);
    else updateObject(this.cluster, key, { ...object, demoted: false });
  }

  /** Keeps a little free, so that a put seldom waits. */
  keepAhead(): void {
    for (const tier of this.tiers.keys()) {
      const { sizeBytes } = this.cluster.placement.room(tier);
      if (this.comingBytes(tier) < sizeBytes * LEAST_FREE)
        this.evict(tier, sizeBytes * MOST_FREE, false);
    }
  }

  /** After a failure to place `bytes`, with more behind. Gives whether any room is now on its way. */
  makeRoom(tier: CacheTier, bytes: number, behindBytes = 0): boolean {
    if (!this.enabled) return false;
    const { freeBytes, sizeBytes } = this.cluster.placement.room(tier);
    const comingBytes = this.comingBytes(tier);
    const wantedBytes =
      bytes + Math.max(sizeBytes * LEAST_FREE, Math.min(behindBytes, sizeBytes * FRAGMENTED_FREE));
    if (comingBytes >= wantedBytes && comingBytes > freeBytes) return true;
    const fragmented = freeBytes > bytes + sizeBytes * FRAGMENTED_FREE;
    const furtherBytes = freeBytes < bytes ? 0 : Math.min(bytes, sizeBytes * LEAST_FREE);
    this.evict(tier, Math.max(wantedBytes, comingBytes + furtherBytes), fragmented);
    return this.comingBytes(tier) > freeBytes;
  }

  private comingBytes(tier: CacheTier): number {
    const { placement, space } = this.cluster;
    return (
      placement.room(tier).freeBytes +
      space.returningBytes(tier) +
      (tier === Tier.TIER_DRAM ? this.demotingBytes : 0)
    );
  }

  private evict(tier: CacheTier, targetBytes: number, wholeSlabs: boolean): void {
    const state = this.tiers.get(tier);
    if (!state || this.cluster.journalRoom !== 'plenty') return;
    let shortBytes = targetBytes - this.comingBytes(tier);
    let victims = 0;
    for (const policy of state.policies) {
      while (shortBytes > 0 && victims < VICTIMS_PER_STEP) {
        const victim = policy.pick((slot) => this.isFree(slot));
        if (victim < 0) break;
        for (const slot of wholeSlabs ? this.withNeighbours(state, tier, victim) : [victim]) {
          shortBytes -= state.bytesOf.get(slot);
          victims++;
          this.displace(tier, slot);
        }
      }
    }
    if (victims > 0) this.cluster.out.sync('soon');
  }

  /** The victim, and all that share one of its slabs if all of them can go. */
  private withNeighbours(state: TierState, tier: CacheTier, victim: number): number[] {
    const { index } = this.cluster.metadata;
    const block = unpackObject(index.value(victim)).blocks.findLast((each) => each.tier === tier);
    if (!block) return [victim];
    const { start, end } = slabRange(block.handle);
    const inSlab = ({ segmentId, handle }: Block): boolean =>
      segmentId === block.segmentId && blockOffset(handle) >= start && blockOffset(handle) < end;
    const slots = this.tenants
      .within(block.segmentId, start, end)
      .filter((slot) => slot !== victim && index.has(slot) && !this.demoting.has(slot))
      .filter((slot) => unpackObject(index.value(slot)).blocks.some(inSlab));
    const all = slots.every((slot) => state.policyOf.get(slot) > 0 && this.isFree(slot));
    return all ? [victim, ...slots] : [victim];
  }

  private displace(tier: CacheTier, slot: number): void {
    const { cluster } = this;
    const [key, object] = this.entry(slot);
    const roomBelow =
      cluster.placement.room(Tier.TIER_SSD).freeBytes + this.evictableBytes(Tier.TIER_SSD);
    const onSsd = object.config.nvmeofReplicas > 0;
    this.evicting = slot;
    if (tier === Tier.TIER_DRAM && (onSsd || roomBelow > object.size)) {
      cluster.usage.counts.demotions++;
      updateObject(cluster, key, { ...object, demoted: true });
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

  private isFree(slot: number): boolean {
    const { metadata, pins, usage, waits } = this.cluster;
    return (
      !pins.isPinned(versionOf(metadata.index.value(slot))) &&
      !usage.isPromised(slot) &&
      !waits.has(slot)
    );
  }

  private entry(slot: number): [Buffer, StoredObject] {
    const { index } = this.cluster.metadata;
    return [Buffer.from(index.key(slot)), unpackObject(index.value(slot))];
  }

  private move(state: TierState, slot: number, wanted: number, bytes: number): void {
    const { policies, policyOf, bytesOf } = state;
    const present = policyOf.get(slot);
    if (present === 0 && wanted === 0) return;
    state.evictableBytes += bytes - bytesOf.get(slot);
    bytesOf.set(slot, bytes);
    policyOf.set(slot, wanted);
    if (present === wanted) return;
    if (present > 0)
      policies[present - 1].remove(slot, slot === this.evicting ? 'evicted' : 'gone');
    if (wanted > 0)
      policies[wanted - 1].add(slot, keyHash(this.cluster.metadata.index.key(slot)), bytes);
  }

  private setDemoting(slot: number, bytes: number): void {
    this.demotingBytes += bytes - (this.demoting.get(slot) ?? 0);
    if (bytes > 0) this.demoting.set(slot, bytes);
    else this.demoting.delete(slot);
  }
}

function bytesIn(blocks: readonly Block[], tier: CacheTier): number {
  let bytes = 0;
  for (const block of blocks) if (block.tier === tier) bytes += blockBytes(block.handle);
  return bytes;
}
