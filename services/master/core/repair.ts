// Keeps every object's copies as its configuration says, whatever moved them apart: a replicate, a
// drain, a lost provider or a bad block. What lacks copies waits in queues, the most endangered
// first; what cannot be done now is tried later.

import { TorteError } from '../../../packages/protocol/errors';
import { Fifo } from '../../../packages/runtime/fifo';
import { assess, wantedCopies, type Assessment } from './assessment';
import { isBacked, isClean, wantsFlush } from './backing-state';
import { fitsEmptyTier } from './cache/need';
import type { Cluster, Job } from './cluster';
import { noteSetback } from './drain';
import { dropBlocks, isCached, isCovered, isReadable, discardObject } from './objects';
import { RateLimit } from './rate-limit';
import { Survey } from './repair-survey';
import { SlotSet } from './slot-set';
import { replicasOf, shardBytesOf, unpackObject, type StoredObject } from './stored-object';
import { WriteOffs } from './write-offs';

/** Queues in the order served. Those from LAST_COPY on are repairs, whose rate is bounded. */
const [AWAITED, DRAINING, LAST_COPY, TWO_COPIES, MORE_COPIES] = [0, 1, 2, 3, 4];

const BLOCKS_PER_SLICE = 512;
const LEAST_RETRY_MS = 500;
/** Keeps the retries of many objects to a small share of the Master's time. */
const RETRY_MS_PER_OBJECT = 0.1;

export class Repair {
  readonly underReplicated = new SlotSet();
  /** They read as missing, but a lost provider may yet bring them back. */
  readonly unreadable = new SlotSet();
  /** Those of the unreadable that were deleted, and are not lost. */
  readonly tombstones = new SlotSet();
  readonly writeOffs: WriteOffs;
  private readonly deferred = new SlotSet();
  private readonly waitedForRoom = new SlotSet();
  private readonly queues = Array.from({ length: MORE_COPIES + 1 }, () => ({
    order: new Fifo<number>(),
    slots: new SlotSet(),
  }));
  private readonly rate = new RateLimit();
  private readonly walk: Survey;
  private dispatching = false;
  private retryAtMs = 0;

  constructor(private readonly cluster: Cluster) {
    this.writeOffs = new WriteOffs(cluster);
    this.walk = new Survey(cluster, {
      deferred: this.deferred,
      examine: (slot) => this.examine(slot),
      ended: () => this.wake(),
    });
  }

  /** Nothing is leaving a draining segment, and some objects are stuck where they are. */
  get drainsAreHeldUp(): boolean {
    const queued = this.queues[DRAINING].order.length > 0;
    const moving = this.walk.underWay || queued || this.cluster.copies.isDraining;
    return !moving && this.deferred.size + this.unreadable.size > 0;
  }

  survey(segmentIds: readonly number[] | 'everything'): void {
    this.walk.include(segmentIds);
  }

  /** The slot has a new version, or none: what was known of it no longer holds. */
  forget(slot: number): void {
    this.underReplicated.set(slot, false);
    this.unreadable.set(slot, false);
    this.tombstones.set(slot, false);
    this.deferred.set(slot, false);
  }

  /** Drops what is surplus, and queues the object if it lacks copies. */
  examine(slot: number): void {
    const found = this.tidy(slot);
    if (!found || found.assessment.gaps.length === 0) return;
    const { order, slots } = this.queues[this.queueFor(slot, found.assessment)];
    if (!slots.has(slot)) order.push(slot);
    slots.set(slot, true);
    this.wake();
  }

  roundEnded(slot: number, failure: TorteError | undefined): void {
    if (failure && this.tidy(slot)) this.defer(slot, failure);
    else this.examine(slot);
    this.wake();
  }

  tick(): void {
    const { nowMs } = this.cluster;
    if (this.deferred.size > 0 && nowMs >= this.retryAtMs && !this.walk.underWay) {
      this.retryAtMs = nowMs + Math.max(LEAST_RETRY_MS, this.deferred.size * RETRY_MS_PER_OBJECT);
      this.survey([]);
    }
    this.wake();
  }

  private tidy(slot: number): { object: StoredObject; assessment: Assessment } | undefined {
    const { cluster } = this;
    const { index } = cluster.metadata;
    this.forget(slot);
    let object = index.has(slot) ? unpackObject(index.value(slot)) : undefined;
    const gone = object?.foreign && !isCached(cluster, object);
    if (object && !object.tombstone && (gone || !isCovered(cluster, object, () => true))) {
      object = this.writeOffs.writeOff(Buffer.from(index.key(slot)), object);
    }
    let assessment = object && isCached(cluster, object) ? assess(cluster, object) : undefined;
    if (object && assessment?.surplus.length) {
      dropBlocks(cluster, Buffer.from(index.key(slot)), object, assessment.surplus);
      object = unpackObject(index.value(slot));
      if (!isCached(cluster, object)) assessment = undefined;
    }
    this.unreadable.set(slot, object !== undefined && !isReadable(cluster, object));
    this.tombstones.set(slot, object?.tombstone ?? false);
    this.underReplicated.set(
      slot,
      (assessment?.underReplicated ?? false) && !cluster.evictor.isMoving(slot),
    );
    if (object && !assessment && !isClean(object))
      noteSetback(cluster, object.blocks, onlyCopyIsLost);
    if (object && !assessment && isClean(object) && object.blocks.length > 0) {
      dropBlocks(cluster, Buffer.from(index.key(slot)), object, object.blocks);
    }
    if (object && !assessment && isBacked(object) && !wantsFlush(object)) this.bringBack(slot);
    cluster.backlog.note(slot, object);
    cluster.waits.notify(slot);
    // A wait may have changed the object.
    return assessment && index.has(slot)
      ? { object: unpackObject(index.value(slot)), assessment }
      : undefined;
  }

  /** A key whose flush mode became none leaves the backing store only once the pool has it. */
  private bringBack(slot: number): void {
    const { loads, metadata } = this.cluster;
    this.deferred.set(slot, true);
    loads.loadInBackground(Buffer.from(metadata.index.key(slot)));
  }

  private queueFor(slot: number, { draining, fewestCopies }: Assessment): number {
    const { waits, evictor } = this.cluster;
    if (waits.has(slot) || evictor.isMoving(slot)) return AWAITED;
    if (draining) return DRAINING;
    return fewestCopies <= 1 ? LAST_COPY : fewestCopies === 2 ? TWO_COPIES : MORE_COPIES;
  }

  private wake(): void {
    if (this.dispatching || this.nextQueue() < 0) return;
    this.dispatching = true;
    this.cluster.jobs.push(this.dispatch());
  }

  private nextQueue(): number {
    const { copies, nowMs, settings } = this.cluster;
    const open = copies.hasRoom && this.cluster.journalRoom === 'plenty';
    const next = open ? this.queues.findIndex(({ order }) => order.length > 0) : -1;
    // A survey under way may yet find something more endangered.
    if (next > LAST_COPY && this.walk.underWay) return -1;
    return next < LAST_COPY || this.rate.isOpen(nowMs, settings.repairBytesPerSecond) ? next : -1;
  }

  private *dispatch(): Job {
    for (let queue = this.nextQueue(), blocks = 0; queue >= 0; queue = this.nextQueue()) {
      const { order, slots } = this.queues[queue];
      const slot = order.shift() ?? 0;
      slots.set(slot, false);
      blocks += 1 + this.fill(slot, queue);
      if (blocks < BLOCKS_PER_SLICE) continue;
      blocks = 0;
      this.cluster.copies.send();
      yield;
    }
    this.cluster.copies.send();
    this.dispatching = false;
  }

  /** Gives the number of blocks that it had to look at. */
  private fill(slot: number, queue: number): number {
    const { cluster } = this;
    const found = cluster.copies.roundOf(slot) ? undefined : this.tidy(slot);
    if (!found || found.assessment.gaps.length === 0) return 0;
    const { object, assessment } = found;
    const key = Buffer.from(cluster.metadata.index.key(slot));
    const begun = cluster.copies.begin(slot, key, object, assessment);
    if (typeof begun === 'number') {
      this.waitedForRoom.set(slot, false);
      if (queue >= LAST_COPY) this.rate.spend(begun);
    } else if (begun.code === 'FULL' && this.evictFor(slot, object, assessment)) {
      this.deferred.set(slot, true);
    } else if (begun.code === 'FULL' && queue < LAST_COPY && this.awaitRoom(slot)) {
      this.deferred.set(slot, true);
    } else if (assessment.draining && object.foreign) {
      discardObject(cluster, key, object);
    } else if (assessment.draining && wantsFlush(object)) {
      this.leaveToBacking(slot, key, object);
    } else {
      this.defer(slot, begun);
    }
    return object.blocks.length;
  }

  private evictFor(slot: number, object: StoredObject, { gaps }: Assessment): boolean {
    const { evictor, space } = this.cluster;
    if (!evictor.enabled) return false;
    const { tier } = gaps[0];
    const bytes = Math.min(object.size, gaps.length * shardBytesOf(object, tier));
    const need = { bytes, copies: replicasOf(wantedCopies(this.cluster, object), tier) };
    const possible =
      evictor.reachableBytes(tier) >= bytes * gaps[0].count &&
      fitsEmptyTier(this.cluster, tier, { ...need, bytes: object.size });
    if (!possible || !(evictor.isPaused || evictor.makeRoom(tier, need))) return false;
    if (!evictor.isPaused) space.onceFreed(() => this.examine(slot));
    return true;
  }

  /** With nowhere to move to, a copy leaves a draining segment once the backing store has it. */
  private leaveToBacking(slot: number, key: Buffer, object: StoredObject): void {
    const { cluster } = this;
    if (isClean(object)) {
      const leaving = object.blocks.filter(
        ({ segmentId }) => cluster.segments.get(segmentId)?.record.draining,
      );
      dropBlocks(cluster, key, object, leaving);
      return this.examine(slot);
    }
    cluster.backlog.hurry(slot);
    this.deferred.set(slot, true);
    const setback = cluster.backlog.setbackOf(slot);
    if (setback) noteSetback(cluster, object.blocks, () => setback);
  }

  /** Blocks that were just freed are still waiting for the journal. Each object waits once. */
  private awaitRoom(slot: number): boolean {
    const waited = this.waitedForRoom.has(slot);
    const waits = !waited && this.cluster.space.awaitFreed(() => this.examine(slot));
    this.waitedForRoom.set(slot, waits);
    return waits;
  }

  private defer(slot: number, cause: TorteError): void {
    const { cluster } = this;
    if (cluster.evictor.isMoving(slot) && !cluster.waits.has(slot))
      return cluster.evictor.abandonMove(slot);
    if (this.deferred.size === 0) this.retryAtMs = cluster.nowMs + LEAST_RETRY_MS;
    this.deferred.set(slot, true);
    noteSetback(cluster, unpackObject(cluster.metadata.index.value(slot)).blocks, () => cause);
    cluster.waits.notify(slot, cause);
  }
}

function onlyCopyIsLost(): TorteError {
  return new TorteError(
    'NOT_FOUND',
    'some objects have their only copy on a lost provider: start it again, delete them, or give ' +
      'them up with `torte drain NAME --force`',
  );
}
