// Limits the rate of repair.

/** A token bucket that may go into debt, so that one item larger than its burst still passes. */
export class RateLimit {
  private credit = 0;
  private filledAtMs = 0;

  /** A rate of 0 is no limit. */
  isOpen(nowMs: number, bytesPerSecond: number): boolean {
    const burstBytes = bytesPerSecond / 4;
    const earned = ((nowMs - this.filledAtMs) / 1000) * bytesPerSecond;
    this.credit = bytesPerSecond === 0 ? 0 : Math.min(burstBytes, this.credit + earned);
    this.filledAtMs = nowMs;
    return this.credit >= 0;
  }

  spend(bytes: number): void {
    this.credit -= bytes;
  }
}
