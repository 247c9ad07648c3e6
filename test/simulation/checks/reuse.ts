// Sees every touch of a block that has been reused, whether or not a checksum would. The Masters'
// outputs are numbered. Each plan carries its output's number in a field that is otherwise zero, and each
// page remembers the last output that granted it.

import type { Output } from '../../../services/master/core/state/output';
import { COLLIDING, FLIPPED, PAGE_BYTES, type Medium } from '../model/memory';
import type { World } from '../world';
import { describeExtent, type Extent } from './ledger';

export interface Access {
  by: string;
  memberId: number;
  plan: Uint8Array;
  batchId?: number;
}

export const REUSE = '6: a block is reused only when it is safe';
const [REQUEST_BYTES, STAMP_AT] = [32, 28];

export class Reuse {
  readonly endedLeases = new Set<number>();
  /** Those whose end is on stable storage. */
  readonly leasesEndedForGood = new Set<number>();
  private readonly grantedIn = new Map<number, Int32Array>();
  private readonly batchStamps = new Map<number, number>();
  private readonly undoneStamps = new Set<number>();
  private lastStamp = 0;

  constructor(
    private readonly world: World,
    private readonly leaderAwaitsBatch: (batchId: number) => boolean,
  ) {}

  stamp({ commands, onceSynced }: Output): number {
    const stamp = ++this.lastStamp;
    for (const command of commands.concat(onceSynced)) {
      if (command.kind === 'call' && command.call.method === 'doBatchTransfer') {
        this.batchStamps.set(command.call.batchId, stamp);
        this.world.reach('a provider was given a batch');
      }
      if (command.kind !== 'send') continue;
      for (const { plan } of command.message.results.flatMap((each) => [each, ...each.plans]))
        for (let at = STAMP_AT; at < plan.length; at += REQUEST_BYTES)
          plan.writeUInt32LE(stamp, at);
    }
    return stamp;
  }

  /** A pin goes with the version or copy that it was taken on, if a power cut takes that back. */
  powerCut(firstUnsynced: number): void {
    for (let stamp = firstUnsynced; stamp <= this.lastStamp; stamp++) this.undoneStamps.add(stamp);
  }

  granted({ segmentId, start, end }: Extent, stamp: number, segmentBytes: number): void {
    const pages = this.grantedIn.get(segmentId) ?? new Int32Array(segmentBytes / PAGE_BYTES);
    this.grantedIn.set(segmentId, pages);
    if (pages[start / PAGE_BYTES] > 0) this.world.reach('a block was reused');
    pages.fill(stamp, start / PAGE_BYTES, end / PAGE_BYTES);
  }

  write(access: Access, medium: Medium, start: number, length: number, tag: number): void {
    if (this.isReused(access, medium, start, length)) {
      const block = describeExtent({ segmentId: medium.segmentId, start });
      this.world.fail(REUSE, `${access.by} wrote to ${block}, which has been granted again`);
    }
    medium.write(start, length, tag);
  }

  /**
   * Only a reader whose pin the Master was right to drop may find a block reused. Once its lease is
   * over for good, a block may hold anything, even wrong bytes with the right checksum. Half of such
   * reads find just that, so that only the reader's own check of its lease can save it.
   */
  read(access: Access, medium: Medium, start: number, length: number, expected: number): number {
    const { world } = this;
    const { batchId, memberId, by } = access;
    if (batchId === undefined && this.leasesEndedForGood.has(memberId)) {
      world.reach('a read outlasted its lease');
      if (world.random.chance(0.5)) return COLLIDING;
    }
    const tag = medium.read(start, length);
    const reused = this.isReused(access, medium, start, length);
    if (!reused && (tag === expected || tag === FLIPPED)) return tag;
    const pinned =
      batchId === undefined ? !this.endedLeases.has(memberId) : this.leaderAwaitsBatch(batchId);
    const block = describeExtent({ segmentId: medium.segmentId, start });
    const state = reused ? 'has been granted again' : `holds ${tag} and not ${expected}`;
    if (!pinned) world.reach('a reader that had lost its pin met a reused block');
    else if (this.undoneStamps.has(this.stampOf(access)))
      world.reach('a plan that a power cut undid met a reused block');
    else world.fail(REUSE, `${by} read ${block}, which ${state}`);
    return tag;
  }

  private stampOf({ plan, batchId }: Access): number {
    return batchId ? (this.batchStamps.get(batchId) ?? 0) : (plan as Buffer).readUInt32LE(STAMP_AT);
  }

  private isReused(access: Access, { segmentId }: Medium, start: number, length: number): boolean {
    const stamp = this.stampOf(access);
    const pages = this.grantedIn.get(segmentId);
    for (let page = start / PAGE_BYTES; pages && page * PAGE_BYTES < start + length; page++)
      if (pages[page] > stamp) return true;
    return false;
  }
}
