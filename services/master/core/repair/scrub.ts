// Has providers check their own blocks against the index's checksums: all of them slowly, and at once
// any that a reader reports. Only the holder's word drops a block, since a reader's mismatch may be
// the fault of its own memory or of the network.

import { CHECKSUM_SPAN_BYTES } from '../../../../packages/protocol/limits';
import type {
  Damage,
  RequestStatus,
  TransferRequest,
} from '../../../../packages/protocol/messages';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Block } from '../index/blocks';
import { shardRange, unpackObject, type StoredObject } from '../index/stored-object';
import type { Objects, Recheck } from '../objects/objects';
import { blockBytes, blockOffset } from '../slabs/slab-block';
import type { Pins } from '../space/pins';
import { plannedRead, readPlan } from '../space/plans';
import { isDirty } from '../state/backing-state';
import type { Batches } from '../state/batches';
import type { Pin, Segment } from '../state/membership';
import { isCached, isReadable, storedObject } from '../state/readable';
import type { State } from '../state/state';

interface Check {
  key: Buffer;
  block: Block;
  pin: Pin;
  request: TransferRequest;
}

const MAX_CHECKS_IN_FLIGHT = 4096;
const BLOCKS_PER_STEP = 1024;
const SLOTS_PER_STEP = 16_384;
/** A step comes this seldom, so that a cluster with nothing else to do stays nearly idle. */
const STEP_MS = 1000;

export class Scrub {
  /** The blocks being checked, as `segment/handle`. */
  private readonly checking = new Set<string>();
  private readonly unsent = new Map<Segment, Check[]>();
  private cursor?: { slot: number; block: number };
  private passBeganMs = 0;
  private steppedMs = 0;
  scrubbedBytes = 0;
  badBlocks = 0;
  /** Copies that readers have found wrong. */
  checksumFailures = 0;

  constructor(
    private readonly state: State,
    private readonly batches: Batches,
    private readonly pins: Pins,
    private readonly objects: Objects,
    private readonly recheck: Recheck,
  ) {}

  report(key: Buffer, version: number, damage: readonly Damage[]): void {
    const blamed = damage.slice(0, BLOCKS_PER_STEP);
    this.checksumFailures += blamed.filter(({ unreadable }) => !unreadable).length;
    const object = storedObject(this.state, key);
    if (object?.version !== version) return;
    for (const block of object.blocks) {
      const start = blockOffset(block.handle);
      const holds = ({ segmentId, offset }: Damage): boolean =>
        segmentId === block.segmentId &&
        offset >= start &&
        offset < start + blockBytes(block.handle);
      if (!blamed.some(holds)) continue;
      // With no way to ask the holder, a cache takes the reader's word: that costs at most a miss.
      const unverifiable = this.state.segments.get(block.segmentId)?.provider.uncallable;
      if (unverifiable && this.isExpendable(object)) this.drop(key, version, block, false);
      else this.check(key, object, block);
    }
    this.send();
  }

  tick(): void {
    const { nowMs, settings, providers } = this.state;
    const stepBytes = (settings.scrubBytesPerSecond * providers.size * STEP_MS) / 1000;
    if (stepBytes === 0 || nowMs - this.steppedMs < STEP_MS || this.checking.size > 0) return;
    if (!this.cursor && nowMs - this.passBeganMs < settings.scrubIntervalMs) return;
    if (!this.cursor) this.passBeganMs = nowMs;
    this.steppedMs = nowMs;
    this.cursor = this.step(this.cursor ?? { slot: 0, block: 0 }, stepBytes);
    this.send();
  }

  /** Gives where the next step begins, or nothing at the end of the pass. */
  private step(from: { slot: number; block: number }, stepBytes: number): Scrub['cursor'] {
    const { index } = this.state.metadata;
    let { slot, block } = from;
    let leftBytes = stepBytes;
    for (; slot < index.slotLimit; slot++, block = 0) {
      if (slot - from.slot >= SLOTS_PER_STEP) return { slot, block };
      if (!index.has(slot)) continue;
      const [key, object] = [Buffer.from(index.key(slot)), unpackObject(index.value(slot))];
      for (; block < object.blocks.length; block++) {
        if (leftBytes <= 0 || this.checking.size >= BLOCKS_PER_STEP) return { slot, block };
        // A small block costs the Master as much as a larger one.
        leftBytes -= Math.max(CHECKSUM_SPAN_BYTES, this.check(key, object, object.blocks[block]));
      }
    }
    return undefined;
  }

  /** Gives the bytes that it will read. */
  private check(key: Buffer, object: StoredObject, block: Block): number {
    const segment = this.state.segments.get(block.segmentId);
    const busy = this.checking.has(nameOf(block)) || this.checking.size >= MAX_CHECKS_IN_FLIGHT;
    if (segment?.presence !== 'alive' || segment.provider.uncallable || busy) return 0;
    this.checking.add(nameOf(block));
    const { offset: start, length } = shardRange(object, block);
    const plan = readPlan(
      this.state,
      { ...object, blocks: [block] },
      start,
      start + length,
      segment.provider.member,
    );
    const request = plannedRead(plan, start, length);
    const check = { key, block, pin: this.pins.pin(object.version), request };
    if (!this.unsent.get(segment)?.push(check)) this.unsent.set(segment, [check]);
    return length;
  }

  private send(): void {
    for (const [{ provider }, checks] of this.unsent) {
      const requests = checks.map(({ request }) => request);
      this.batches.start(this.state.nextVersion(), provider, requests, (status) => {
        if (status && !status.done) return;
        checks.forEach((check, at) => this.finish(check, status?.requests.at(at)));
      });
    }
    this.unsent.clear();
  }

  private finish(check: Check, status: RequestStatus | undefined): void {
    this.checking.delete(nameOf(check.block));
    this.scrubbedBytes += status?.bytes ?? 0;
    if (status?.damage.length)
      this.drop(
        check.key,
        check.pin.version,
        check.block,
        status.damage.every(({ unreadable }) => unreadable),
      );
    this.pins.unpin(check.pin);
  }

  private isExpendable(object: StoredObject): boolean {
    return this.state.settings.evict !== 'none' && !object.unevictable && !isDirty(object);
  }

  /** A medium that fails may work again, so its block is kept if it is the last of something precious. */
  private drop(key: Buffer, version: number, block: Block, onlyUnreadable: boolean): void {
    const object = storedObject(this.state, key);
    if (object?.version !== version) return;
    const bad = object.blocks.find((other) => nameOf(other) === nameOf(block));
    const without = { ...object, blocks: object.blocks.filter((other) => other !== bad) };
    // The backing store does not have a dirty version, whatever else it holds of the key.
    const last = !(isDirty(object) ? isCached : isReadable)(this.state, without);
    if (!bad || (last && onlyUnreadable && !this.isExpendable(object))) return;
    this.badBlocks++;
    const fields = {
      key: quoteKey(key),
      segment: block.segmentId,
      offset: blockOffset(block.handle),
    };
    this.state.out.log(
      'warn',
      fields,
      last ? 'the last copy of a shard is bad' : 'dropped a bad block',
    );
    this.objects.dropBlocks(key, object, [bad]);
    this.recheck(this.state.metadata.index.find(key));
  }
}

function nameOf({ segmentId, handle }: Block): string {
  return `${segmentId}/${handle}`;
}
