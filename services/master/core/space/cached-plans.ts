// Plans that a client caches, with their pins, so that it can read a key without a lookup. One is revoked
// when its version loses a block or one of its providers goes quiet. In a cache, and if `exists` brought
// it, it also lapses when it goes unread. A plan does not keep its object from eviction, which revokes it.

import { MAX_KEPT_PINS } from '../../../../packages/protocol/limits';
import { CACHE_TIERS } from '../index/blocks';
import { namesSegment, type StoredObject } from '../index/stored-object';
import { blockBytes } from '../slabs/slab-block';
import type { CachedPlan, Member, Pin } from '../state/membership';
import type { Job, State } from '../state/state';
import type { Placement } from './placement';

const PINS_PER_SLICE = 4096;
const LAPSE_MS = 5000;
const LAPSES_PER_TICK = 16_384;
/** A client that takes longer to let go of a revoked plan is not counted on to make room. */
export const RECALL_PATIENCE_MS = 200;
/** These bound what clients that have stalled can hold of a cache, and what eviction must pass over. */
const [MOST_OF_CACHE, MAX_PINS_IN_CACHE] = [1 / 2, 16_384];

export class CachedPlans {
  private count = 0;
  private bytes = 0;
  private lastRevocation = 0;
  /** Those that can lapse, the earliest first. */
  private readonly lapsing = new Set<CachedPlan>();
  /** Revoked and not yet let go, the earliest first. */
  private readonly revoked = new Set<CachedPlan>();
  /** In a cache, the members that are late in letting go of one. */
  private readonly stalled = new Set<Member>();
  private waiting: { after: number; done: () => void }[] = [];

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
  ) {}

  hasRoom(member: Member, object: StoredObject): boolean {
    if (this.count >= MAX_KEPT_PINS) return false;
    if (!this.inCache) return true;
    const bytes = this.bytes + this.bytesOf(object);
    for (const tier of CACHE_TIERS) {
      const { sizeBytes } = this.placement.room(tier);
      if (sizeBytes > 0 && bytes > sizeBytes * MOST_OF_CACHE) return false;
    }
    return member.pins.size < MAX_PINS_IN_CACHE;
  }

  /** For a plan that there is room for. `unread` if no get has asked for it. */
  keep(
    pin: Pin,
    member: Member,
    lookupId: number,
    slot: number,
    object: StoredObject,
    unread: boolean,
  ): void {
    const [bytes, sinceMs] = [this.bytesOf(object), this.state.nowMs];
    this.count++;
    this.bytes += bytes;
    pin.cachedPlan = { member, lookupId, slot, bytes, revocation: 0, sinceMs, wasRead: false };
    if (unread || this.inCache) this.lapsing.add(pin.cachedPlan);
  }

  /** Whether this is a cache's pin that would be let go at once if its object were evicted. */
  yields({ cachedPlan }: Pin): boolean {
    if (!cachedPlan || !this.inCache) return false;
    return cachedPlan.member.session !== undefined && !this.stalled.has(cachedPlan.member);
  }

  revoke(cachedPlan: CachedPlan): void {
    if (cachedPlan.revocation > 0) return;
    cachedPlan.revocation = ++this.lastRevocation;
    cachedPlan.sinceMs = this.state.nowMs;
    this.lapsing.delete(cachedPlan);
    this.revoked.add(cachedPlan);
    // A client that reconnects has kept nothing.
    const { session } = cachedPlan.member;
    if (session !== undefined) this.state.out.message(session).revoked.push(cachedPlan.lookupId);
  }

  /** Plans that name a quiet segment may rank it first, and a reader would wait for it. */
  *revokeOn(segmentId: number): Job {
    const {
      members,
      metadata: { index },
    } = this.state;
    const ids = new Set([segmentId]);
    let seen = 0;
    for (const member of members.values()) {
      for (const lookupId of member.pins.keys()) {
        const cachedPlan = member.pins.get(lookupId)?.cachedPlan;
        if (cachedPlan?.revocation === 0 && namesSegment(index.value(cachedPlan.slot), ids))
          this.revoke(cachedPlan);
        if (++seen % PINS_PER_SLICE === 0) yield;
      }
    }
  }

  /** Whether a client has yet to let go of a revoked pin. */
  get isRevoking(): boolean {
    return this.revoked.size > 0;
  }

  released(cachedPlan: CachedPlan): void {
    this.count--;
    this.bytes -= cachedPlan.bytes;
    this.lapsing.delete(cachedPlan);
    if (this.revoked.delete(cachedPlan) && this.revoked.size === 0) this.answerWaiting();
  }

  /** Calls `done` once no client can still read from a plan that is out of date by now. */
  whenNoneIsStale(done: () => void): void {
    this.waiting.push({ after: this.lastRevocation, done });
    this.answerWaiting();
  }

  tick(): void {
    this.lapse();
    if (this.inCache) this.findStalled();
    this.answerWaiting();
  }

  private get inCache(): boolean {
    return this.state.settings.evict !== 'none';
  }

  private bytesOf({ blocks }: StoredObject): number {
    return this.inCache ? blocks.reduce((sum, { handle }) => sum + blockBytes(handle), 0) : 0;
  }

  private lapse(): void {
    const { nowMs } = this.state;
    let left = LAPSES_PER_TICK;
    for (const plan of this.lapsing) {
      if (nowMs - plan.sinceMs < LAPSE_MS || left-- === 0) return;
      if (!plan.wasRead) {
        this.revoke(plan);
        continue;
      }
      this.lapsing.delete(plan);
      plan.wasRead = false;
      plan.sinceMs = nowMs;
      if (this.inCache) this.lapsing.add(plan);
    }
  }

  private findStalled(): void {
    if (this.stalled.size > 0) this.stalled.clear();
    for (const { member, sinceMs } of this.revoked) {
      if (this.state.nowMs - sinceMs < RECALL_PATIENCE_MS) return;
      this.stalled.add(member);
    }
  }

  private answerWaiting(): void {
    if (this.waiting.length === 0 || this.state.undeclared.size > 0) return;
    const earliest = this.revoked.values().next().value?.revocation ?? Infinity;
    const due = this.waiting.filter(({ after }) => after < earliest);
    this.waiting = this.waiting.filter(({ after }) => after >= earliest);
    for (const { done } of due) done();
  }
}
