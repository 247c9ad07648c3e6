// Decides when each dirty key is offered to the flush queue. The queue may lose what it is given, so
// an offer stands until an attempt begins, and is repeated. Only a bounded number stand at once.

import { FlushMode } from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import { SlotQueue } from '../index/slot-queue';
import { SlotSet } from '../index/slot-set';
import type { StoredObject } from '../index/stored-object';
import { hasLanded, isBacked, isDirty, wantsFlush } from '../state/backing-state';
import { isCached, isCovered } from '../state/readable';
import type { State } from '../state/state';
import type { Waits } from '../state/waits';
import { FlushBarriers, isPermanent, type BarrierListener } from './flush-barriers';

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

/** How many may stand before each kind has to wait, so that lazy ones never crowd out the rest. */
const MAX_OFFERS = { lazy: 1024, retry: 1536, urgent: 2048 };
/** How soon a version that a delayed DELETE may remove is looked at again. */
const RECHECK_MS = 2000;
const REPEAT_OFFER_MS = 3000;
const LEAST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 10_000;
/** Past this many failing keys the store itself is failing, and no further lazy key is tried. */
const MAX_FAILING = 16_384;

export class FlushBacklog {
  readonly dirty = new SlotSet();
  readonly barriers = new FlushBarriers();
  private readonly unlanded = new SlotSet();
  private readonly urgent = new SlotQueue();
  private readonly lazy = new SlotQueue();
  private readonly doubted = new SlotQueue();
  private readonly offers = new Map<number, Offer>();
  private readonly failing = new Map<number, Failing>();
  private lastError?: TorteError;

  constructor(
    private readonly state: State,
    private readonly waits: Waits,
  ) {}

  get failingCount(): number {
    return this.failing.size;
  }

  get error(): string {
    return this.failing.size > 0 ? (this.lastError?.message ?? '') : '';
  }

  failureOf(slot: number): TorteError | undefined {
    return this.failing.get(slot)?.cause;
  }

  /** The slot's record has changed, or its copies have come or gone. */
  note(slot: number, object: StoredObject | undefined): void {
    const { waits } = this;
    const { nowMs, settings } = this.state;
    const owed = object !== undefined && isDirty(object) && this.canBegin(object);
    this.dirty.set(slot, owed);
    this.unlanded.set(slot, owed && !hasLanded(object));
    if (object && !owed && wantsFlush(object) && !hasLanded(object)) this.lost(slot);
    if (!this.unlanded.has(slot)) this.barriers.pass(slot, Infinity);
    if (!owed) {
      this.failing.delete(slot);
      if (this.offers.get(slot)?.taken === false) this.offers.delete(slot);
    } else if (!this.offers.has(slot) && !this.failing.has(slot)) {
      const lazy = object.config.flush === FlushMode.FLUSH_MODE_LAZY && wantsFlush(object);
      if (hasLanded(object)) this.doubted.join(slot, nowMs + RECHECK_MS);
      else if (lazy && !waits.isUrgent(slot)) this.lazy.join(slot, nowMs + settings.lazyDelayMs);
      else this.hurry(slot);
    }
  }

  /** Puts a dirty key ahead of the lazy ones. */
  hurry(slot: number): void {
    const offer = this.offers.get(slot);
    if (!this.dirty.has(slot) || offer?.taken || offer?.urgent || this.failing.has(slot)) return;
    this.offers.delete(slot);
    this.urgent.join(slot, 0);
    this.offerMore();
  }

  /** Cuts short the backoff of a key that is failing. */
  retrySoon(slot: number): void {
    const failing = this.failing.get(slot);
    if (failing) failing.retryAtMs = 0;
  }

  /** The worker that took the key is not to flush it, or another is to take over its attempt. */
  offerAgain(slot: number, pauseMs = 0): void {
    const offer = this.offers.get(slot);
    if (!this.dirty.has(slot)) this.offers.delete(slot);
    else if (offer && pauseMs > 0) offer.repeatAtMs = this.state.nowMs + pauseMs;
    else if (offer) this.offer(slot, offer.urgent || this.waits.isUrgent(slot));
  }

  began(slot: number): void {
    const urgent = this.offers.get(slot)?.urgent ?? false;
    this.offers.set(slot, { urgent, repeatAtMs: Infinity, taken: true });
  }

  /** `note` follows, with the object as the attempt has left it. */
  ended(slot: number, attemptId: number, cause: TorteError | undefined): void {
    this.offers.delete(slot);
    if (!cause) {
      this.failing.delete(slot);
      this.barriers.pass(slot, attemptId);
    } else if (this.dirty.has(slot)) {
      const count = (this.failing.get(slot)?.count ?? 0) + 1;
      const backoffMs = Math.min(LONGEST_BACKOFF_MS, LEAST_BACKOFF_MS * 2 ** (count - 1));
      this.failing.set(slot, { count, retryAtMs: this.state.nowMs + backoffMs, cause });
      this.lastError = cause;
      if (isPermanent(cause)) this.barriers.pass(slot, attemptId, cause);
      this.barriers.report(slot, cause);
    }
    this.offerMore();
  }

  /** Some of the key's bytes have no copy in reach, so no barrier can count on it. */
  lost(slot: number): void {
    if (this.barriers.isEmpty) return;
    const key = Buffer.from(this.state.metadata.index.key(slot));
    this.barriers.pass(slot, Infinity, lostBeforeFlush(key));
  }

  addBarrier(listener: BarrierListener): void {
    this.barriers.add(this.unlanded.copy(), this.state.nextVersion(), listener);
    for (const slot of this.failing.keys()) this.retrySoon(slot);
    this.offerMore();
  }

  tick(): void {
    const { nowMs } = this.state;
    for (const [slot, offer] of this.offers)
      if (nowMs >= offer.repeatAtMs) this.offer(slot, offer.urgent);
    for (const [slot, { retryAtMs }] of this.failing) {
      if (this.offers.size >= MAX_OFFERS.retry) break;
      if (nowMs >= retryAtMs && !this.offers.has(slot)) this.offer(slot, this.waits.isUrgent(slot));
    }
    this.barriers.tick();
    this.offerMore();
  }

  /** An upload needs a cached copy to read. A removal must not take the last copy that answers. */
  private canBegin(object: StoredObject): boolean {
    if (wantsFlush(object)) return isCached(this.state, object);
    return !isBacked(object) || isCovered(this.state, object, (s) => s.presence === 'alive');
  }

  private offerMore(): void {
    const { nowMs } = this.state;
    this.offerFrom(this.urgent, nowMs, MAX_OFFERS.urgent);
    this.offerFrom(this.doubted, nowMs, MAX_OFFERS.retry);
    if (this.failing.size >= MAX_FAILING) return;
    this.offerFrom(this.lazy, this.barriers.isEmpty ? nowMs : Infinity, MAX_OFFERS.lazy);
  }

  private offerFrom(line: SlotQueue, byMs: number, mostOffers: number): void {
    while (this.offers.size < mostOffers) {
      const slot = line.take(byMs);
      if (slot === undefined) return;
      if (this.dirty.has(slot) && !this.offers.has(slot) && !this.failing.has(slot))
        this.offer(slot, line === this.urgent);
    }
  }

  private offer(slot: number, urgent: boolean): void {
    const { metadata, nowMs, out } = this.state;
    this.offers.set(slot, { urgent, repeatAtMs: nowMs + REPEAT_OFFER_MS, taken: false });
    out.command({ kind: 'flush', job: { key: Buffer.from(metadata.index.key(slot)), urgent } });
  }
}

export function lostBeforeFlush(key: Buffer): TorteError {
  return new TorteError(
    'UNAVAILABLE',
    `${quoteKey(key)} lost every copy before it was flushed: put it again`,
  );
}
