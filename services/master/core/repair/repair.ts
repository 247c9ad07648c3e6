// Keeps every object's copies as its configuration says, whatever moved them apart: a replicate, a
// drain, a lost provider or a bad block. What lacks copies waits in queues, the most endangered
// first; what cannot be done now is tried later.

import { TorteError } from '../../../../packages/runtime/errors';
import { Fifo } from '../../../../packages/runtime/fifo';
import type { Loads } from '../backing/loads';
import type { Residency } from '../cache/residency';
import type { Evictor } from '../eviction/evictor';
import type { Supply } from '../eviction/supply';
import { SlotSet } from '../index/slot-set';
import {
  copiesByShard,
  replicasOf,
  shardBytesOf,
  shardRange,
  unpackObject,
  type StoredObject,
} from '../index/stored-object';
import type { CopyHealth } from '../objects/copy-health';
import type { FlushBacklog } from '../objects/flush-backlog';
import type { Objects } from '../objects/objects';
import type { Placement } from '../space/placement';
import { wantedCopies } from '../space/replicate-config';
import type { Space } from '../space/space';
import { isBacked, isClean, wantsFlush } from '../state/backing-state';
import { isCached, isCovered, isReadable } from '../state/readable';
import type { Job, State } from '../state/state';
import type { Waits } from '../state/waits';
import { assess, type Assessment } from './assessment';
import type { Copies } from './copies';
import { noteDrainObstacle } from './drain-obstacle';
import { IndexScan } from './index-scan';
import type { LostObjects } from './lost-objects';
import { RateLimit } from './rate-limit';

/** Queues in the order served. Those from LAST_COPY on are repairs, whose rate is bounded. */
const [AWAITED, DRAINING, LAST_COPY, TWO_COPIES, MORE_COPIES] = [0, 1, 2, 3, 4];

const BLOCKS_PER_SLICE = 512;
const LEAST_RETRY_MS = 500;
/** Keeps the retries of many objects to a small share of the Master's time. */
const RETRY_MS_PER_OBJECT = 0.1;

export class Repair {
  private readonly waitedForRoom = new SlotSet();
  private readonly queues = Array.from({ length: MORE_COPIES + 1 }, () => ({
    order: new Fifo<number>(),
    slots: new SlotSet(),
  }));
  private readonly rate = new RateLimit();
  private readonly walk: IndexScan;
  private dispatching = false;
  private retryAtMs = 0;

  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly residency: Residency,
    private readonly health: CopyHealth,
    private readonly backlog: FlushBacklog,
    private readonly objects: Objects,
    private readonly supply: Supply,
    private readonly evictor: Evictor,
    private readonly loads: Loads,
    private readonly lostObjects: LostObjects,
    private readonly copies: Copies,
  ) {
    this.walk = new IndexScan(state, {
      deferred: health.deferred,
      examine: (slot) => this.examine(slot),
      ended: () => this.wake(),
    });
  }

  /** Nothing is leaving a draining segment, and some objects are stuck where they are. */
  get drainsAreHeldUp(): boolean {
    const queued = this.queues[DRAINING].order.length > 0;
    const moving = this.walk.underWay || queued || this.copies.isDraining;
    return !moving && this.health.deferred.size + this.health.unreadable.size > 0;
  }

  scan(segmentIds: readonly number[] | 'everything'): void {
    this.walk.include(segmentIds);
  }

  /** Drops what is surplus, and queues the object if it lacks copies. */
  examine(slot: number): void {
    const found = this.reconcile(slot);
    if (!found || found.assessment.gaps.length === 0) return;
    const { order, slots } = this.queues[this.queueFor(slot, found.assessment)];
    if (!slots.has(slot)) order.push(slot);
    slots.set(slot, true);
    this.wake();
  }

  private roundEnded(slot: number, failure: TorteError | undefined): void {
    if (failure && this.reconcile(slot)) this.defer(slot, failure);
    else this.examine(slot);
    this.wake();
  }

  tick(): void {
    const { nowMs } = this.state;
    if (this.health.deferred.size > 0 && nowMs >= this.retryAtMs && !this.walk.underWay) {
      this.retryAtMs =
        nowMs + Math.max(LEAST_RETRY_MS, this.health.deferred.size * RETRY_MS_PER_OBJECT);
      this.scan([]);
    }
    this.wake();
  }

  private reconcile(slot: number): { object: StoredObject; assessment: Assessment } | undefined {
    const { index } = this.state.metadata;
    this.health.forget(slot);
    let object = index.has(slot) ? unpackObject(index.value(slot)) : undefined;
    const gone = object?.foreign && !isCached(this.state, object);
    if (object && !object.tombstone && (gone || !isCovered(this.state, object, () => true))) {
      object = this.lostObjects.writeOff(Buffer.from(index.key(slot)), object);
    }
    let assessment =
      object && isCached(this.state, object)
        ? assess(this.state, this.placement, object)
        : undefined;
    if (object && assessment?.surplus.length) {
      this.objects.dropBlocks(Buffer.from(index.key(slot)), object, assessment.surplus);
      object = unpackObject(index.value(slot));
      if (!isCached(this.state, object)) assessment = undefined;
    }
    this.health.unreadable.set(slot, object !== undefined && !isReadable(this.state, object));
    this.health.tombstones.set(slot, object?.tombstone ?? false);
    this.health.underReplicated.set(
      slot,
      (assessment?.underReplicated ?? false) && !this.residency.isMoving(slot),
    );
    if (object && !assessment && !isClean(object))
      noteDrainObstacle(this.state, object.blocks, onlyCopyIsLost);
    if (object && !assessment && isClean(object) && object.blocks.length > 0) {
      this.objects.dropBlocks(Buffer.from(index.key(slot)), object, object.blocks);
    }
    if (object && !assessment && isBacked(object) && !wantsFlush(object)) this.bringBack(slot);
    this.backlog.note(slot, object);
    this.waits.notify(slot);
    // A wait may have changed the object.
    return assessment && index.has(slot)
      ? { object: unpackObject(index.value(slot)), assessment }
      : undefined;
  }

  /** A key whose flush mode became none leaves the backing store only once the pool has it. */
  private bringBack(slot: number): void {
    const { loads } = this;
    const { metadata } = this.state;
    this.health.deferred.set(slot, true);
    loads.loadInBackground(Buffer.from(metadata.index.key(slot)));
  }

  private queueFor(slot: number, { draining, fewestCopies }: Assessment): number {
    const { waits, residency } = this;
    if (waits.has(slot) || residency.isMoving(slot)) return AWAITED;
    if (draining) return DRAINING;
    return fewestCopies <= 1 ? LAST_COPY : fewestCopies === 2 ? TWO_COPIES : MORE_COPIES;
  }

  private wake(): void {
    if (this.dispatching || this.nextQueue() < 0) return;
    this.dispatching = true;
    this.state.jobs.push(this.dispatch());
  }

  private nextQueue(): number {
    const { copies } = this;
    const { nowMs, settings } = this.state;
    const open = copies.hasRoom && this.state.journalRoom === 'plenty';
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
      this.copies.send();
      yield;
    }
    this.copies.send();
    this.dispatching = false;
  }

  /** Gives the number of blocks that it had to look at. */
  private fill(slot: number, queue: number): number {
    const found = this.copies.roundOf(slot) ? undefined : this.reconcile(slot);
    if (!found || found.assessment.gaps.length === 0) return 0;
    const { object, assessment } = found;
    const key = Buffer.from(this.state.metadata.index.key(slot));
    const excluded = this.excludedFor(slot, object);
    const begun = this.copies.begin(slot, key, object, assessment, excluded, (failure) =>
      this.roundEnded(slot, failure),
    );
    if (typeof begun === 'number') {
      this.waitedForRoom.set(slot, false);
      if (queue >= LAST_COPY) this.rate.spend(begun);
    } else if (begun.code === 'FULL' && this.evictFor(slot, object, assessment, excluded)) {
      this.health.deferred.set(slot, true);
    } else if (begun.code === 'FULL' && queue < LAST_COPY && this.awaitRoom(slot)) {
      this.health.deferred.set(slot, true);
    } else if (assessment.draining && object.foreign) {
      this.objects.discard(key, object);
    } else if (assessment.draining && wantsFlush(object)) {
      this.leaveToBacking(slot, key, object);
    } else {
      this.defer(slot, begun);
    }
    return object.blocks.length;
  }

  /** A move between tiers can be given up, so it never falls back on an unfit segment. */
  private excludedFor(slot: number, object: StoredObject): readonly number[] {
    const unfit = this.residency.enabled ? this.copies.unfitFor(object) : [];
    if (this.residency.isMoving(slot) && !this.waits.has(slot)) return unfit;
    return this.supply.exclusions(wantedCopies(this.placement, object), object.size, unfit);
  }

  private evictFor(
    slot: number,
    object: StoredObject,
    { gaps }: Assessment,
    excluded: readonly number[],
  ): boolean {
    const { evictor, residency, space, supply } = this;
    if (!residency.enabled) return false;
    const { tier } = gaps[0];
    const bytes = Math.min(object.size, gaps.length * shardBytesOf(object, tier));
    const copies = replicasOf(wantedCopies(this.placement, object), tier);
    const need = { tier, excluded, bytes, copies };
    // Providers that have the first shard already can take no further copy of it.
    const holders = copiesByShard(object, tier)[gaps[0].shard].flatMap(({ segmentId }) => [
      ...(this.state.segments.get(segmentId)?.provider.segments ?? []),
    ]);
    const elsewhere = [...excluded, ...holders.map(({ id }) => id)];
    const first = {
      tier,
      excluded: elsewhere,
      bytes: shardRange(object, gaps[0]).length,
      copies: 1,
    };
    const possible =
      supply.meets(first, 'reachable') &&
      supply.bytes(need, 'reachable') >= bytes * gaps[0].count &&
      supply.meets({ ...need, bytes: object.size }, 'empty');
    if (!possible || !(evictor.isPaused || evictor.makeRoom(need))) return false;
    if (!evictor.isPaused) space.onceFreed(() => this.examine(slot));
    return true;
  }

  /** With nowhere to move to, a copy leaves a draining segment once the backing store has it. */
  private leaveToBacking(slot: number, key: Buffer, object: StoredObject): void {
    if (isClean(object)) {
      const leaving = object.blocks.filter(
        ({ segmentId }) => this.state.segments.get(segmentId)?.record.draining,
      );
      this.objects.dropBlocks(key, object, leaving);
      return this.examine(slot);
    }
    this.backlog.hurry(slot);
    this.health.deferred.set(slot, true);
    const setback = this.backlog.failureOf(slot);
    if (setback) noteDrainObstacle(this.state, object.blocks, () => setback);
  }

  /** Blocks that were just freed are still waiting for the journal. Each object waits once. */
  private awaitRoom(slot: number): boolean {
    const waited = this.waitedForRoom.has(slot);
    const waits = !waited && this.space.awaitFreed(() => this.examine(slot));
    this.waitedForRoom.set(slot, waits);
    return waits;
  }

  private defer(slot: number, cause: TorteError): void {
    if (this.residency.isMoving(slot) && !this.waits.has(slot))
      return this.evictor.abandonMove(slot);
    if (this.health.deferred.size === 0) this.retryAtMs = this.state.nowMs + LEAST_RETRY_MS;
    this.health.deferred.set(slot, true);
    noteDrainObstacle(
      this.state,
      unpackObject(this.state.metadata.index.value(slot)).blocks,
      () => cause,
    );
    this.waits.notify(slot, cause);
  }
}

function onlyCopyIsLost(): TorteError {
  return new TorteError(
    'NOT_FOUND',
    'some objects have their only copy on a lost provider: start it again, delete them, or give ' +
      'them up with `torte drain NAME --force`',
  );
}
