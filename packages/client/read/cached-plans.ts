// The client's cache of read plans. Each holds its pin, so reading a key again needs no lookup. The
// Master revokes a plan when its version is replaced or moved. Until that arrives, which takes at
// most a lease, this client may see another's write late. Plans come from gets, and from `exists`
// while this client's habit is to get what it has asked about.

import { MAX_CACHED_PLANS } from '../../protocol/limits';
import type { Result } from '../../protocol/messages';
import { planId, result } from '../../protocol/result';
import type { Session } from '../../protocol/session/session';

export interface CachedPlan {
  readonly key: string;
  readonly found: Result;
  readers: number;
}

/** So many `exists` in a row may go without a get before they stop asking for plans. */
const UNFOLLOWED_ASKS = 4;

export class CachedPlans {
  /** The oldest first. */
  private readonly byKey = new Map<string, CachedPlan>();
  private readonly byId = new Map<number, CachedPlan>();
  private oldest = this.byKey.values();
  /** The keys of the latest `exists` operations. Only the first get after each is looked for in them. */
  private readonly asked: (readonly string[])[] = [];
  private awaitsGet = false;
  private asksLeft = 0;
  /** Counts the writes that have failed, and so may yet take effect. */
  doubtfulWrites = 0;

  constructor(private readonly session: Session) {}

  /** Takes over the lookup's pin, unless it has been revoked meanwhile. */
  offer(key: string, found: Result): boolean {
    if (!this.session.mayCache(found.id) || this.byKey.has(key)) return false;
    if (this.byKey.size >= MAX_CACHED_PLANS) this.dropOldest();
    const plan = { key, found, readers: 0 };
    this.byKey.set(key, plan);
    this.byId.set(found.id, plan);
    return true;
  }

  /** For an `exists`: a byte for each key, 1 if its plan is worth asking for. Nothing if none is. */
  wanted(keys: readonly string[]): Buffer | undefined {
    if (this.asked.push(keys) > UNFOLLOWED_ASKS) this.asked.shift();
    this.awaitsGet = true;
    if (this.asksLeft === 0) return undefined;
    this.asksLeft--;
    const wanted = Buffer.allocUnsafe(keys.length);
    for (let at = 0; at < keys.length; at++) wanted[at] = this.byKey.has(keys[at]) ? 0 : 1;
    return wanted.includes(1) ? wanted : undefined;
  }

  /**
   * Takes over the plans that an `exists` brought. It took no turn on its keys, so they may be from
   * before a write that has failed since `doubtfulWrites` was read.
   */
  offerAll(keys: readonly string[], answer: Result, doubtfulWrites: number): void {
    for (const { keyIndex, version, size, plan, checksums, backed } of answer.plans) {
      const found = result(planId(answer.id, keyIndex), version);
      found.size = size;
      found.plan = plan;
      found.checksums = checksums;
      found.backed = backed;
      found.evicts = answer.evicts;
      const taken = doubtfulWrites === this.doubtfulWrites && this.offer(keys[keyIndex], found);
      if (!taken) this.session.releaseSoon(found.id);
    }
  }

  /** A write that times out may still take effect, and no later read may come before it. */
  writeFailed(key: string): void {
    this.doubtfulWrites++;
    this.drop(key);
  }

  /** For a get. `giveBack` must follow. */
  borrow(key: string): CachedPlan | undefined {
    if (this.awaitsGet && this.asked.some((keys) => keys.includes(key)))
      this.asksLeft = UNFOLLOWED_ASKS;
    this.awaitsGet = false;
    const plan = this.byKey.size > 0 ? this.byKey.get(key) : undefined;
    if (!plan || !this.session.leaseIsCertain) return undefined;
    plan.readers++;
    return plan;
  }

  giveBack(plan: CachedPlan): void {
    if (--plan.readers === 0 && !this.byId.has(plan.found.id)) this.session.release(plan.found.id);
  }

  drop(key: string): void {
    const plan = this.byKey.size > 0 ? this.byKey.get(key) : undefined;
    if (plan) this.revoke(plan.found.id);
  }

  revoke(id: number): void {
    const plan = this.byId.get(id);
    if (!plan) return;
    this.byId.delete(id);
    this.byKey.delete(plan.key);
    if (plan.readers === 0) this.session.release(id);
  }

  /** An iterator is kept, since a new one would walk past every entry deleted so far. */
  private dropOldest(): void {
    const plan = this.oldest.next().value ?? (this.oldest = this.byKey.values()).next().value;
    if (plan) this.revoke(plan.found.id);
  }
}
