// The last step of a block's life: it returns to its allocator only once the record that freed it
// is on stable storage. Otherwise a crash could bring back a key whose bytes have been overwritten.

import { Tier } from '../../../packages/protocol/messages';
import type { Block, CacheTier } from './blocks';
import type { Cluster } from './cluster';
import { blockBytes } from './slab-allocator';

export class Space {
  private readonly freed: { position: number; blocks: Block[] }[] = [];
  private readonly returning = { [Tier.TIER_DRAM]: 0, [Tier.TIER_SSD]: 0 };
  private waiting: (() => void)[] = [];

  constructor(private readonly cluster: Cluster) {}

  /** The caller has just recorded that no key, reader or writer has these blocks. */
  free(blocks: readonly Block[]): void {
    if (blocks.length === 0) return;
    const { position } = this.cluster.out;
    let last = this.freed.at(-1);
    if (last?.position !== position) this.freed.push((last = { position, blocks: [] }));
    for (const block of blocks) last.blocks.push(block);
    this.count(blocks, 1);
  }

  /** For blocks that were allocated in this step and never recorded. */
  giveBack(blocks: readonly Block[]): void {
    const { placement, segments } = this.cluster;
    for (const { segmentId, handle } of blocks) {
      placement.changeSpace(segments.get(segmentId), (allocator) => allocator.free(handle));
    }
  }

  claim(blocks: readonly Block[]): void {
    const { placement, segments } = this.cluster;
    for (const { segmentId, handle } of blocks) {
      placement.changeSpace(segments.get(segmentId), (allocator) => allocator.claim(handle));
    }
  }

  /** Of blocks that wait only for the journal. */
  returningBytes(tier: CacheTier): number {
    return this.returning[tier];
  }

  /** Runs `retry` when more blocks have returned. False if none are on their way. */
  awaitFreed(retry: () => void): boolean {
    if (this.freed.length === 0) return false;
    this.onceFreed(retry);
    this.cluster.out.sync('soon');
    return true;
  }

  /** For a caller who knows that some will be freed. */
  onceFreed(retry: () => void): void {
    this.waiting.push(retry);
  }

  journalSynced(position: number): void {
    const kept = this.freed.findIndex((group) => group.position > position);
    const returned = this.freed.splice(0, kept < 0 ? this.freed.length : kept);
    if (returned.length === 0) return;
    for (const { blocks } of returned) {
      this.count(blocks, -1);
      this.giveBack(blocks);
    }
    this.cluster.room.tick();
    const waiting = this.waiting;
    this.waiting = [];
    for (const retry of waiting) retry();
  }

  private count(blocks: readonly Block[], sign: 1 | -1): void {
    for (const { tier, handle } of blocks) this.returning[tier] += sign * blockBytes(handle);
  }
}
