// Decides when each dirty key is offered to the flush queue. The queue may lose what it is given, so
// an offer stands until an attempt begins, and is repeated. Only a bounded number stand at once.

import type { TorteError } from '../../../packages/protocol/errors';
import { Fifo } from '../../../packages/protocol/fifo';
import { FlushMode } from '../../../packages/protocol/messages';
import { hasLanded, isDirty, wantsFlush } from './backing-state';
import type { Cluster } from './cluster';
import { isCached } from './objects';
import { SlotSet } from './slot-set';
import type { StoredObject } from './stored-object';

interface Offer {
  urgent: boolean;
  repeatAtMs: number;
  /** An attempt is under way. */
  taken: boolean;
}

interface Failing {
  count: number;
  retryAtMs: number;
  cause: TorteError;
}

/** Waits for the keys that were dirty when it was set. */
export interface Barrier {
  readonly slots: SlotSet;
  /** Attempts with higher ids began after it. */
  readonly after: number;
  /** False to be dropped. With a `setback`, one of its keys has just failed. */
  report(setback?: TorteError): boolean;
}

/** Of each kind. More lazy ones would only stand in the queue ahead of nothing. */
const MAX_OFFERS = 1024;
const REPEAT_OFFER_MS = 3000;
const LEAST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 10_000;
/** Past this many failing keys the store itself is failing, and no further lazy key is tried. */
const MAX_FAILING = 16_384;

export class FlushBacklog {
  readonly dirty = new SlotSet();
  private readonly unlanded = new SlotSet();
  private readonly urgent = { order: new Fifo<number>(), slots: new SlotSet() };
  private readonly lazy = {
    order: new Fifo<number>(),
    dueMs: new Fifo<number>(),
    slots: new SlotSet(),
  };
  private readonly offers = new Map<number, Offer>();
  private readonly failing = new Map<number, Failing>();
  private readonly barriers = new Set<Barrier>();
  private lastError?: TorteError;

  constructor(private readonly cluster: Cluster) {}

  get failingCount(): number {
    return this.failing.size;
  }

  get error(): string {
    return this.failing.size > 0 ? (this.lastError?.message ?? '') : '';
  }

  setbackOf(slot: number): TorteError | undefined {
    return this.failing.get(slot)?.cause;
  }

  /** The slot's record has changed, or its copies have come or gone. */
  note(slot: number, object: StoredObject | undefined): void {
    // An upload needs a cached copy to read. So does a removal, if the key is to stay.
    const owed = object !== undefined && isDirty(object) && this.canBegin(object);
    this.dirty.set(slot, owed);
    this.unlanded.set(slot, owed && !hasLanded(object));
    if (!this.unlanded.has(slot)) this.pass(slot, Infinity);
    if (!owed) {
      this.failing.delete(slot);
      if (this.offers.get(slot)?.taken === false) this.offers.delete(slot);
    } else if (!this.offers.has(slot) && !this.failing.has(slot)) {
      const lazy = object.config.flush === FlushMode.FLUSH_MODE_LAZY && wantsFlush(object);
      if ((lazy && !this.cluster.waits.isUrgent(slot)) || hasLanded(object)) this.delay(slot);
      else this.hurry(slot);
    }
  }

  /** Puts a dirty key ahead of the lazy ones. */
  hurry(slot: number): void {
    const offer = this.offers.get(slot);
    if (!this.dirty.has(slot) || offer?.taken || offer?.urgent || this.failing.has(slot)) return;
    this.offers.delete(slot);
    if (!this.urgent.slots.has(slot)) this.urgent.order.push(slot);
    this.urgent.slots.set(slot, true);
    this.offerMore();
  }

  began(slot: number): void {
    this.offers.set(slot, { urgent: false, repeatAtMs: Infinity, taken: true });
  }

  /** `note` follows, with the object as the attempt has left it. */
  ended(slot: number, attemptId: number, cause: TorteError | undefined): void {
    this.offers.delete(slot);
    if (!cause) {
      this.failing.delete(slot);
      this.pass(slot, attemptId);
    } else if (this.dirty.has(slot)) {
      const count = (this.failing.get(slot)?.count ?? 0) + 1;
      const backoffMs = Math.min(LONGEST_BACKOFF_MS, LEAST_BACKOFF_MS * 2 ** (count - 1));
      this.failing.set(slot, { count, retryAtMs: this.cluster.nowMs + backoffMs, cause });
      this.lastError = cause;
      for (const barrier of this.barriers) if (barrier.slots.has(slot)) this.report(barrier, cause);
    }
    this.offerMore();
  }

  addBarrier(report: (left: number, setback?: TorteError) => boolean): void {
    const slots = this.unlanded.copy();
    const barrier: Barrier = {
      slots,
      after: this.cluster.nextVersion(),
      report: (cause) => report(slots.size, cause),
    };
    this.barriers.add(barrier);
    for (const failing of this.failing.values()) failing.retryAtMs = 0;
    this.report(barrier);
    this.offerMore();
  }

  tick(): void {
    const { nowMs } = this.cluster;
    for (const [slot, offer] of this.offers)
      if (nowMs >= offer.repeatAtMs) this.offer(slot, offer.urgent);
    for (const [slot, { retryAtMs }] of this.failing) {
      if (this.offers.size >= MAX_OFFERS) break;
      if (nowMs >= retryAtMs && !this.offers.has(slot))
        this.offer(slot, this.cluster.waits.isUrgent(slot));
    }
    for (const barrier of this.barriers) this.report(barrier);
    this.offerMore();
  }

  private canBegin(object: StoredObject): boolean {
    const needsNoCopy =
      object.tombstone || (!wantsFlush(object) && object.flushedVersion !== object.version);
    return needsNoCopy || isCached(this.cluster, object);
  }

  private delay(slot: number): void {
    if (this.lazy.slots.has(slot)) return;
    this.lazy.slots.set(slot, true);
    this.lazy.order.push(slot);
    this.lazy.dueMs.push(this.cluster.nowMs + this.cluster.settings.lazyDelayMs);
  }

  private offerMore(): void {
    const { urgent, lazy } = this;
    while (urgent.order.length > 0 && this.offers.size < 2 * MAX_OFFERS) {
      this.offerFirst(urgent, true);
    }
    const dueMs = this.barriers.size > 0 ? Infinity : this.cluster.nowMs;
    while (
      lazy.order.length > 0 &&
      this.offers.size < MAX_OFFERS &&
      this.failing.size < MAX_FAILING
    ) {
      if ((lazy.dueMs.first ?? 0) > dueMs) break;
      lazy.dueMs.shift();
      this.offerFirst(lazy, false);
    }
  }

  private offerFirst(
    { order, slots }: { order: Fifo<number>; slots: SlotSet },
    urgent: boolean,
  ): void {
    const slot = order.shift() ?? 0;
    slots.set(slot, false);
    if (this.dirty.has(slot) && !this.offers.has(slot) && !this.failing.has(slot))
      this.offer(slot, urgent);
  }

  private offer(slot: number, urgent: boolean): void {
    const { metadata, nowMs, out } = this.cluster;
    this.offers.set(slot, { urgent, repeatAtMs: nowMs + REPEAT_OFFER_MS, taken: false });
    out.command({ kind: 'flush', job: { key: Buffer.from(metadata.index.key(slot)), urgent } });
  }

  private pass(slot: number, attemptId: number): void {
    for (const barrier of this.barriers) {
      if (attemptId < barrier.after || !barrier.slots.has(slot)) continue;
      barrier.slots.set(slot, false);
      if (barrier.slots.size === 0) this.report(barrier);
    }
  }

  private report(barrier: Barrier, setback?: TorteError): void {
    if (!barrier.report(setback) || barrier.slots.size === 0) this.barriers.delete(barrier);
  }
}
