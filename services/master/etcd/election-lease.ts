// The etcd lease behind a Master's place in the election. It is timed from when each keep-alive was
// sent, and etcd times it from arrival, so it expires here first. Once expired it is never renewed.

import type { Cancel, Clock } from '../../../packages/runtime/clock';
import { asFailure, type Etcd } from './etcd';

const RENEWALS_PER_LEASE = 8;
/** Leaves room for clocks that run at different rates. */
const TRUSTED_SHARE = 0.95;

export class ElectionLease {
  /** Why it ended. */
  ended?: string;
  onEnd: (reason: string) => void = () => undefined;
  private untilMs = -Infinity;
  private cancelExpiry?: Cancel;
  private cancelRenewal?: Cancel;

  static async take(etcd: Etcd, clock: Clock, leaseMs: number): Promise<ElectionLease> {
    const sentMs = clock.nowMs();
    const lease = new ElectionLease(
      await etcd.grant(Math.ceil(leaseMs / 1000)),
      etcd,
      clock,
      leaseMs,
    );
    lease.extend(sentMs);
    lease.keepRenewing();
    return lease;
  }

  private constructor(
    readonly id: string,
    private readonly etcd: Etcd,
    private readonly clock: Clock,
    private readonly leaseMs: number,
  ) {}

  /** Reads the clock, since a process that was stopped may see its sockets before its timers. */
  holds(): boolean {
    return this.ended === undefined && this.clock.nowMs() < this.untilMs;
  }

  end(reason: string): void {
    if (this.ended !== undefined) return;
    this.ended = reason;
    this.cancelExpiry?.();
    this.cancelRenewal?.();
    this.onEnd(reason);
  }

  /** Lets a standby take over at once. If etcd does not hear of it, the lease runs out there. */
  async revoke(): Promise<void> {
    this.end('it gave up its lease');
    await this.etcd.revoke(this.id).catch(asFailure);
  }

  private extend(sentMs: number): void {
    this.untilMs = Math.max(this.untilMs, sentMs + this.leaseMs * TRUSTED_SHARE);
    this.cancelExpiry?.();
    this.cancelExpiry = this.clock.after(Math.max(0, this.untilMs - this.clock.nowMs()), () =>
      this.end('its election lease ran out before etcd renewed it'),
    );
  }

  /** A keep-alive does not wait for the one before, which may be stuck in etcd's own election. */
  private keepRenewing(): void {
    this.cancelRenewal = this.clock.after(this.leaseMs / RENEWALS_PER_LEASE, () => {
      this.keepRenewing();
      const sentMs = this.clock.nowMs();
      void this.etcd.keepAlive(this.id, this.leaseMs).then((alive) => {
        if (!alive) this.end('etcd ended its election lease');
        else if (this.holds()) this.extend(sentMs);
      }, asFailure);
    });
  }
}
