// An interruptible sleep for a polling loop.

import type { Clock } from '../../../packages/runtime/clock';

/** The wait in one loop, which others may cut short. A wake that comes early is kept for it. */
export class Pause {
  private woken = false;
  private finish?: () => void;

  constructor(private readonly clock: Clock) {}

  async wait(longestMs: number): Promise<void> {
    if (!this.woken) {
      await new Promise<void>((resolve) => {
        const cancel = this.clock.after(longestMs, resolve);
        this.finish = () => resolve(cancel());
      });
    }
    this.woken = false;
    this.finish = undefined;
  }

  wake(): void {
    this.woken = true;
    this.finish?.();
  }
}
