// Plans that a client caches after a read, with their pins, so that it can read the key again without a
// lookup. One is revoked when its version loses a block or one of its providers goes quiet.

import { MAX_KEPT_PINS } from '../../../../packages/protocol/limits';
import { namesSegment } from '../index/stored-object';
import type { CachedPlan, Member, Pin } from '../state/membership';
import type { Job, State } from '../state/state';

const PINS_PER_SLICE = 4096;

export class CachedPlans {
  private count = 0;
  private lastRevocation = 0;
  /** Revoked and not yet let go, the earliest first. */
  private readonly revoked = new Set<CachedPlan>();
  private waiting: { after: number; done: () => void }[] = [];

  constructor(private readonly state: State) {}

  /** False if too many are kept already. */
  keep(pin: Pin, member: Member, lookupId: number, slot: number): boolean {
    if (this.count >= MAX_KEPT_PINS) return false;
    this.count++;
    pin.cachedPlan = { member, lookupId, slot, revocation: 0 };
    return true;
  }

  revoke(cachedPlan: CachedPlan): void {
    if (cachedPlan.revocation > 0) return;
    cachedPlan.revocation = ++this.lastRevocation;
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
    if (this.revoked.delete(cachedPlan) && this.revoked.size === 0) this.tick();
  }

  /** Calls `done` once no client can still read from a plan that is out of date by now. */
  whenNoneIsStale(done: () => void): void {
    this.waiting.push({ after: this.lastRevocation, done });
    this.tick();
  }

  tick(): void {
    if (this.waiting.length === 0 || this.state.undeclared.size > 0) return;
    const earliest = this.revoked.values().next().value?.revocation ?? Infinity;
    const due = this.waiting.filter(({ after }) => after < earliest);
    this.waiting = this.waiting.filter(({ after }) => after >= earliest);
    for (const { done } of due) done();
  }
}
