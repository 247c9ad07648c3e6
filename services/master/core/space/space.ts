// Freed blocks, on their way back to their allocators. A block returns only once the record that freed it
// is on stable storage. Otherwise a crash could bring back a key whose bytes have been overwritten.

import { Tier } from '../../../../packages/protocol/messages';
import type { Block, CacheTier } from '../index/blocks';
import { blockBytes } from '../slabs/slab-block';
import type { Job, State } from '../state/state';
import type { Placement } from './placement';

const BLOCKS_PER_SLICE = 16_384;

/** The size of some blocks, by tier and by segment. */
class BlockBytes {
  private readonly byTier = { [Tier.TIER_DRAM]: 0, [Tier.TIER_SSD]: 0 };
  private readonly bySegment = new Map<number, number>();

  in(tier: CacheTier): number {
    return this.byTier[tier];
  }

  on(segmentId: number): number {
    return this.bySegment.get(segmentId) ?? 0;
  }

  add(blocks: readonly Block[], sign: 1 | -1): void {
    for (const { tier, segmentId, handle } of blocks) {
      const bytes = sign * blockBytes(handle);
      this.byTier[tier] += bytes;
      const sum = this.on(segmentId) + bytes;
      if (sum > 0) this.bySegment.set(segmentId, sum);
      else this.bySegment.delete(segmentId);
    }
  }
}

export class Space {
  /** Retired blocks that are about to be freed: they wait only for cached plans to be let go. */
  readonly recalled = new BlockBytes();
  private readonly freed: { position: number; blocks: Block[] }[] = [];
  private readonly returning = new BlockBytes();
  private waiting: (() => void)[] = [];
  private syncedPosition = 0;
  private hasJob = false;

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly onReturn: () => void,
  ) {}

  /** The caller has just recorded that no key, reader or writer has these blocks. */
  free(blocks: readonly Block[]): void {
    if (blocks.length === 0) return;
    const { position } = this.state.out;
    let last = this.freed.at(-1);
    if (last?.position !== position) this.freed.push((last = { position, blocks: [] }));
    for (const block of blocks) last.blocks.push(block);
    this.returning.add(blocks, 1);
  }

  /** Of blocks that wait only for the journal. */
  returningBytes(tier: CacheTier): number {
    return this.returning.in(tier);
  }

  returningTo(segmentId: number): number {
    return this.returning.on(segmentId);
  }

  /** Runs `retry` when more blocks have returned. False if none are on their way. */
  awaitFreed(retry: () => void): boolean {
    if (this.freed.length === 0) return false;
    this.onceFreed(retry);
    this.state.out.sync('soon');
    return true;
  }

  /** For a caller who knows that some will be freed. */
  onceFreed(retry: () => void): void {
    this.waiting.push(retry);
  }

  /** More blocks are on stable storage than one slice could return. */
  get isReturning(): boolean {
    return this.freed.length > 0 && this.freed[0].position <= this.syncedPosition;
  }

  journalSynced(position: number): void {
    this.syncedPosition = position;
    if (this.isReturning && !this.hasJob) this.state.begin(this.returnSynced());
  }

  private *returnSynced(): Job {
    this.hasJob = true;
    for (this.returnSlice(); this.isReturning; this.returnSlice()) yield;
    this.hasJob = false;
  }

  private returnSlice(): void {
    for (let left = BLOCKS_PER_SLICE; left > 0 && this.isReturning;) {
      const blocks = this.freed[0].blocks.splice(-left);
      if (this.freed[0].blocks.length === 0) this.freed.shift();
      this.returning.add(blocks, -1);
      this.placement.giveBack(blocks);
      left -= blocks.length;
    }
    this.onReturn();
    const waiting = this.waiting;
    this.waiting = [];
    for (const retry of waiting) retry();
  }
}
