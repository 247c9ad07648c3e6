// Pins that a client may keep after its read, so that it can read the key again without a lookup. One
// is revoked when its version loses a block or a provider of it goes quiet, and the client lets it go.

import { MAX_KEPT_PINS } from '../../../packages/protocol/limits';
import type { Cluster, Job, Member } from './cluster';
import type { Pin } from './pins';
import { namesSegment } from './stored-object';

const PINS_PER_SLICE = 4096;

export interface Keeper {
  readonly member: Member;
  readonly lookupId: number;
  readonly slot: number;
  /** Counts revocations from 1, or is 0. */
  revocation: number;
}

export class KeptPins {
  private count = 0;
  private lastRevocation = 0;
  /** Revoked and not yet let go, the earliest first. */
  private readonly revoked = new Set<Keeper>();
  private waiting: { after: number; done: () => void }[] = [];

  constructor(private readonly cluster: Cluster) {}

  /** False if too many are kept already. */
  keep(pin: Pin, member: Member, lookupId: number, slot: number): boolean {
    if (this.count >= MAX_KEPT_PINS) return false;
    this.count++;
    pin.keeper = { member, lookupId, slot, revocation: 0 };
    return true;
  }

  revoke(keeper: Keeper): void {
    if (keeper.revocation > 0) return;
    keeper.revocation = ++this.lastRevocation;
    this.revoked.add(keeper);
    // A client that reconnects has kept nothing.
    const { session } = keeper.member;
    if (session !== undefined) this.cluster.out.message(session).revoked.push(keeper.lookupId);
  }

  /** Plans that name a quiet segment may rank it first, and a reader would wait for it. */
  *revokeOn(segmentId: number): Job {
    const {
      members,
      metadata: { index },
    } = this.cluster;
    const ids = new Set([segmentId]);
    let seen = 0;
    for (const member of members.values()) {
      for (const lookupId of member.pins.keys()) {
        const keeper = member.pins.get(lookupId)?.keeper;
        if (keeper?.revocation === 0 && namesSegment(index.value(keeper.slot), ids))
          this.revoke(keeper);
        if (++seen % PINS_PER_SLICE === 0) yield;
      }
    }
  }

  /** Whether a client has yet to let go of a revoked pin. */
  get isRevoking(): boolean {
    return this.revoked.size > 0;
  }

  released(keeper: Keeper): void {
    this.count--;
    if (this.revoked.delete(keeper) && this.revoked.size === 0) this.tick();
  }

  /** Calls `done` once no client can still read from a plan that is out of date by now. */
  whenNoneIsStale(done: () => void): void {
    this.waiting.push({ after: this.lastRevocation, done });
    this.tick();
  }

  tick(): void {
    if (this.waiting.length === 0 || !this.cluster.pins.allDeclared) return;
    const earliest = this.revoked.values().next().value?.revocation ?? Infinity;
    const due = this.waiting.filter(({ after }) => after < earliest);
    this.waiting = this.waiting.filter(({ after }) => after >= earliest);
    for (const { done } of due) done();
  }
}
