// What a cache holds in each tier, and which objects are on their way from one tier to the other. It
// follows the index, and changes nothing in it. In a store it is off, and costs nothing.

import { CACHE_TIERS, DRAM, SSD, type Block, type CacheTier } from '../index/blocks';
import type { StoredObject } from '../index/stored-object';
import { blockBytes } from '../slabs/slab-block';
import { isClean, isDirty } from '../state/backing-state';
import type { State } from '../state/state';
import { keyHash } from './key-hash';
import { createPolicy } from './policies';
import { Residents, type Durability } from './residents';
import { SlabTenants } from './slab-tenants';

/** How long a put waits for moves to SSD, and how long one may take, before SSD is said to lag. */
export const MOVE_PATIENCE_MS = 400;
/** For how long after keeping a put waiting it is still said to. */
const LAG_MS = 1000;

export class Residency {
  readonly enabled: boolean;
  readonly tenants = new SlabTenants();
  readonly residents: Record<CacheTier, Residents>;
  /** Slots on their way down to SSD, with the DRAM that each will free. */
  private readonly demoting = new Map<number, { bytes: number; sinceMs: number }>();
  demotingBytes = 0;
  /** Slots on their way up, with the DRAM that each will take. */
  private readonly promoting = new Map<number, number>();
  promotingBytes = 0;
  private lagsUntilMs = 0;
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

  /** SSD does not keep up, so cold objects are dropped rather than moved down. */
  get ssdLags(): boolean {
    const { nowMs } = this.state;
    if (nowMs < this.lagsUntilMs) return true;
    for (const { sinceMs } of this.demoting.values()) return nowMs - sinceMs > MOVE_PATIENCE_MS;
    return false;
  }

  noteLag(): void {
    this.lagsUntilMs = this.state.nowMs + LAG_MS;
  }

  oldestDemoting(count: number): number[] {
    const slots: number[] = [];
    for (const slot of this.demoting.keys()) if (slots.push(slot) === count) break;
    return slots;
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
    const blocks: Record<CacheTier, Block[]> = { [DRAM]: [], [SSD]: [] };
    for (const block of object?.blocks ?? []) {
      blocks[block.tier].push(block);
      this.tenants.note(slot, block);
      bytes[block.tier] += blockBytes(block.handle);
    }
    const leavingBytes = object?.demoted ? bytes[DRAM] : 0;
    if (object?.demoted && leavingBytes === 0 && this.demoting.has(slot)) {
      this.state.cacheStats.demotions++;
    }
    const before = this.demoting.get(slot);
    this.demotingBytes += leavingBytes - (before?.bytes ?? 0);
    const sinceMs = before?.sinceMs ?? this.state.nowMs;
    if (leavingBytes > 0) this.demoting.set(slot, { bytes: leavingBytes, sinceMs });
    else this.demoting.delete(slot);
    bytes[DRAM] -= leavingBytes;

    const durability = durabilityOf(object);
    const wantsDram = object && !object.demoted && object.config.dramReplicas > 0;
    const onlyBelow = wantsDram && bytes[DRAM] < object.size && bytes[SSD] >= object.size;
    const rises = onlyBelow === true && (durability === 'clean' || durability === 'sole');
    const risingBytes = rises ? object.size * object.config.dramReplicas : 0;
    this.promotingBytes += risingBytes - (this.promoting.get(slot) ?? 0);
    if (rises) this.promoting.set(slot, risingBytes);
    else this.promoting.delete(slot);
    const reason = slot === this.evicting ? 'evicted' : 'gone';
    const inDram = leavingBytes > 0 ? 'leaving' : durability;
    this.residents[DRAM].set(slot, inDram, blocks[DRAM], reason);
    this.residents[SSD].set(slot, durability, blocks[SSD], reason);
  }

  use(slot: number): void {
    if (this.enabled) for (const tier of CACHE_TIERS) this.residents[tier].use(slot);
  }
}

function durabilityOf(object: StoredObject | undefined): Durability {
  if (!object) return 'absent';
  if (object.unevictable) return 'kept';
  if (isDirty(object)) return 'dirty';
  return isClean(object) || object.foreign ? 'clean' : 'sole';
}
