// How much room a cache has or could have, on the segments that a writer can use. It changes nothing.

import type { Residency } from '../cache/residency';
import { CACHE_TIERS, DRAM, type CacheTier } from '../index/blocks';
import { replicasOf } from '../index/stored-object';
import type { ReplicateConfig } from '../../../../packages/protocol/messages';
import type { FlushBacklog } from '../objects/flush-backlog';
import { takesBlocks, type Placement } from '../space/placement';
import type { Space } from '../space/space';
import type { Segment } from '../state/membership';
import type { State } from '../state/state';
import { Tally, type Area, type Need } from './need';

/**
 * Each includes the one before. `coming` room is free, or waits only for the journal, a move to SSD or
 * revoked plans. `reachable` room can be had by eviction, and `eventual` room once writes and flushes
 * have ended. `empty` is all that is lent.
 */
export type Horizon = 'coming' | 'reachable' | 'eventual' | 'empty';

/** With this many keys failing, or half of those that are dirty, no flush is counted on. */
const MANY_FAILING = 1024;
const NONE: readonly number[] = [];

export class Supply {
  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly residency: Residency,
    private readonly backlog: FlushBacklog,
  ) {}

  /** The segment, if it is in the area. */
  within({ excluded }: Area, segmentId: number): Segment | undefined {
    const segment = this.state.segments.get(segmentId);
    return segment && takesBlocks(segment) && !excluded.includes(segmentId) ? segment : undefined;
  }

  segmentsOf({ tier, excluded }: Area): Segment[] {
    const all = this.placement.segmentsOf(tier);
    return excluded.length === 0 ? all : all.filter(({ id }) => !excluded.includes(id));
  }

  /** A cache asks after every put, so this costs nothing for each segment that is not excluded. */
  room({ tier, excluded }: Area): { freeBytes: number; sizeBytes: number; comingBytes: number } {
    let { freeBytes, sizeBytes } = this.placement.room(tier);
    const leavingBytes = this.countsOnMoves(tier) ? this.residency.demotingBytes : 0;
    const returningBytes = this.space.returningBytes(tier) + this.space.recalled.in(tier);
    let comingBytes = freeBytes + returningBytes + leavingBytes;
    for (const id of excluded) {
      const segment = this.state.segments.get(id);
      if (segment?.record.tier !== tier || !takesBlocks(segment)) continue;
      freeBytes -= segment.allocator?.freeBytes ?? 0;
      sizeBytes -= segment.record.sizeBytes;
      comingBytes -= this.bytesOn(tier, segment, 'coming');
    }
    return { freeBytes, sizeBytes, comingBytes };
  }

  bytes(area: Area, horizon: Horizon): number {
    return this.segmentsOf(area).reduce((sum, s) => sum + this.bytesOn(area.tier, s, horizon), 0);
  }

  tally(need: Need, horizon: Horizon): Tally {
    const tally = new Tally(need);
    for (const segment of this.segmentsOf(need)) {
      if (tally.isMet) break;
      tally.add(segment.provider, this.bytesOn(need.tier, segment, horizon));
    }
    return tally;
  }

  meets(need: Need, horizon: Horizon): boolean {
    return this.tally(need, horizon).isMet;
  }

  /**
   * The segments that a cache keeps these copies off: those to `avoid` and those whose disk is failing,
   * in each tier where the rest could make room. A store excludes none.
   */
  exclusions(config: ReplicateConfig, bytes: number, avoid = NONE): readonly number[] {
    const { impaired, segments } = this.state;
    if (!this.residency.enabled || avoid.length + impaired.size === 0) return NONE;
    const doubtful = new Set(avoid);
    for (const provider of impaired)
      for (const { id, diskFault } of provider.segments) if (diskFault) doubtful.add(id);
    return CACHE_TIERS.flatMap((tier) => {
      const excluded = [...doubtful].filter((id) => segments.get(id)?.record.tier === tier);
      const need = { tier, excluded, bytes, copies: replicasOf(config, tier) };
      return excluded.length > 0 && this.meets(need, 'eventual') ? excluded : [];
    });
  }

  private countsOnMoves(tier: CacheTier): boolean {
    return tier === DRAM && !this.residency.ssdLags;
  }

  private bytesOn(tier: CacheTier, { id, allocator }: Segment, horizon: Horizon): number {
    if (!allocator) return 0;
    if (horizon === 'empty') return allocator.freeBytes + allocator.usedBytes;
    const { evictable, dirty, leaving, kept } = this.residency.residents[tier].footprints.on(id);
    if (horizon === 'eventual') {
      const { failingCount } = this.backlog;
      const stuck = failingCount >= Math.min(MANY_FAILING, this.backlog.dirty.size / 2);
      const stuckBytes = failingCount > 0 && stuck ? dirty : 0;
      return allocator.freeBytes + allocator.usedBytes - kept - stuckBytes;
    }
    const soonBytes = allocator.freeBytes + this.space.returningTo(id) + this.space.recalled.on(id);
    if (horizon === 'reachable') return soonBytes + leaving + evictable;
    return soonBytes + (this.countsOnMoves(tier) ? leaving : 0);
  }
}
