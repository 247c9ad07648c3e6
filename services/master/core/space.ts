// The last step of a block's life: it returns to its allocator only once the record that freed it
// is on stable storage. Otherwise a crash could bring back a key whose bytes have been overwritten.

import type { Block } from './blocks';
import type { Cluster } from './cluster';

export class Space {
  private readonly freed: { position: number; blocks: Block[] }[] = [];
  private waiting: (() => void)[] = [];

  constructor(private readonly cluster: Cluster) {}

  /** The caller has just recorded that no key, reader or writer has these blocks. */
  free(blocks: readonly Block[]): void {
    if (blocks.length === 0) return;
    const { position } = this.cluster.out;
    let last = this.freed.at(-1);
    if (last?.position !== position) this.freed.push((last = { position, blocks: [] }));
    for (const block of blocks) last.blocks.push(block);
  }

  /** For blocks that were allocated in this step and never recorded. */
  giveBack(blocks: readonly Block[]): void {
    for (const { segmentId, handle } of blocks) {
      this.cluster.segments.get(segmentId)?.allocator?.free(handle);
    }
  }

  claim(blocks: readonly Block[]): void {
    for (const { segmentId, handle } of blocks) {
      this.cluster.segments.get(segmentId)?.allocator?.claim(handle);
    }
  }

  /** Runs `retry` when more blocks have returned. False if none are on their way. */
  awaitFreed(retry: () => void): boolean {
    if (this.freed.length === 0) return false;
    this.waiting.push(retry);
    this.cluster.out.sync('soon');
    return true;
  }

  journalSynced(position: number): void {
    const kept = this.freed.findIndex((group) => group.position > position);
    const returned = this.freed.splice(0, kept < 0 ? this.freed.length : kept);
    if (returned.length === 0) return;
    for (const { blocks } of returned) this.giveBack(blocks);
    const waiting = this.waiting;
    this.waiting = [];
    for (const retry of waiting) retry();
  }
}
