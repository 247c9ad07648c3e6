// Keeps the event loop polling while an answer is about to come, since waking a sleeping process costs
// about as much as a round trip on loopback. All other work on the loop goes on meanwhile.

const SPIN_MS = 0.3;
const MOST_WAITS_SKIPPED = 255;

export class Spin {
  /** 0 when nothing is waited for. */
  private untilMs = 0;
  private polling = false;
  /** Doubles with each spin in a row that is in vain, so a slow peer or a busy machine costs little. */
  private backoff = 0;
  private waitsToSkip = 0;

  constructor(private readonly nowMs = (): number => performance.now()) {}

  start(): void {
    if (this.waitsToSkip > 0) return void this.waitsToSkip--;
    this.untilMs = this.nowMs() + SPIN_MS;
    if (this.polling) return;
    this.polling = true;
    setImmediate(this.poll);
  }

  /** The answer has come. */
  stop(): void {
    if (this.untilMs > 0) this.backoff = 0;
    this.untilMs = 0;
  }

  private readonly poll = (): void => {
    if (this.untilMs > 0) {
      if (this.nowMs() < this.untilMs) return void setImmediate(this.poll);
      this.untilMs = 0;
      this.waitsToSkip = this.backoff;
      this.backoff = Math.min(2 * this.backoff + 1, MOST_WAITS_SKIPPED);
    }
    this.polling = false;
  };
}
