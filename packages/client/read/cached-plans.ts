// The client's cache of read plans. Each holds its pin, so reading a key again needs no lookup. The
// Master revokes a plan when its version is replaced or moved. Until that arrives, which takes at
// most a lease, this client may see another's write late.

import { MAX_CACHED_PLANS } from '../../protocol/limits';
import type { Result } from '../../protocol/messages';
import type { Session } from '../../protocol/session/session';

export interface CachedPlan {
  readonly key: string;
  readonly found: Result;
  readers: number;
}

export class CachedPlans {
  /** The oldest first. */
  private readonly byKey = new Map<string, CachedPlan>();
  private readonly byId = new Map<number, CachedPlan>();
  private oldest = this.byKey.values();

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

  /** `giveBack` must follow. */
  borrow(key: string): CachedPlan | undefined {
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
