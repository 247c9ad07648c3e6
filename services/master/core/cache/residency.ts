// What a cache holds in each tier, and which objects are on their way from one tier to the other. It
// follows the index, and changes nothing in it. In a store it is off, and costs nothing.

import { CACHE_TIERS, DRAM, SSD, type CacheTier } from '../index/blocks';
import { SlotSet } from '../index/slot-set';
import type { StoredObject } from '../index/stored-object';
import { blockBytes } from '../slabs/slab-block';
import { isClean, isDirty } from '../state/backing-state';
import type { State } from '../state/state';
import { keyHash } from './key-hash';
import { createPolicy } from './policies';
import { Residents, type Durability } from './residents';
import { SlabTenants } from './slab-tenants';

export class Residency {
  readonly enabled: boolean;
  readonly tenants = new SlabTenants();
  readonly residents: Record<CacheTier, Residents>;
  /** Slots on their way down to SSD, with the DRAM that each will free. */
  private readonly demoting = new Map<number, number>();
  demotingBytes = 0;
  private readonly promoting = new SlotSet();
  /** The slot that is being evicted now, or -1. A policy remembers evicted keys, and not deleted ones. */
  evicting = -1;

  constructor(private readonly state: State) {
    const { settings, metadata } = state;
    this.enabled = settings.evict !== 'none';
    const residents = (): Residents =>
      new Residents(
        () => createPolicy(settings.evict),
        (slot) => keyHash(metadata.index.key(slot)),
      );
    this.residents = { [DRAM]: residents(), [SSD]: residents() };
  }

  /** What a flush will make evictable. */
  dirtyBytes(tier: CacheTier): number {
    return this.residents[tier].bytes.dirty;
  }

  isDemoting(slot: number): boolean {
    return this.demoting.has(slot);
  }

  isPromoting(slot: number): boolean {
    return this.promoting.has(slot);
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
      this.state.cacheStats.demotions++;
    }
    this.demotingBytes += leavingBytes - (this.demoting.get(slot) ?? 0);
    if (leavingBytes > 0) this.demoting.set(slot, leavingBytes);
    else this.demoting.delete(slot);
    bytes[DRAM] -= leavingBytes;

    const durability = durabilityOf(object);
    const wantsDram = object && !object.demoted && object.config.dramReplicas > 0;
    const onlyBelow = wantsDram && bytes[DRAM] < object.size && bytes[SSD] >= object.size;
    this.promoting.set(
      slot,
      onlyBelow === true && (durability === 'clean' || durability === 'sole'),
    );
    const reason = slot === this.evicting ? 'evicted' : 'gone';
    for (const tier of CACHE_TIERS) {
      this.residents[tier].set(slot, bytes[tier] > 0 ? durability : 'absent', bytes[tier], reason);
    }
  }

  use(slot: number): void {
    if (this.enabled) for (const tier of CACHE_TIERS) this.residents[tier].use(slot);
  }
}

function durabilityOf(object: StoredObject | undefined): Durability {
  if (!object || object.unevictable) return 'absent';
  if (isDirty(object)) return 'dirty';
  return isClean(object) || object.foreign ? 'clean' : 'sole';
}
