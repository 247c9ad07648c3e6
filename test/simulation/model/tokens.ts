// The token file that the Masters share. Each member has a token of its own, which is its name.

import { digestOf } from '../../../packages/protocol/auth/tokens';
import type { LeaderParts } from '../../../services/master/leader';
import type { Process, World } from '../world';

/** A Master reads the file about this often. */
const POLL_MS = 1000;

export class SimulatedTokens {
  private readonly withdrawn = new Set<string>();
  private readonly listeners = new Set<() => void>();

  constructor(private readonly world: World) {}

  /** The member's token works again afterwards, as if it had been given a new one. */
  withdraw(member: string, durationMs: number): void {
    const digest = digestOf(member).toString('hex');
    const change = (edit: () => unknown): void => {
      edit();
      for (const listener of this.listeners) listener();
    };
    this.world.note('FAULT', `withdraw a token: ${member}, for ${durationMs.toFixed(0)} ms`);
    change(() => this.withdrawn.add(digest));
    this.world.after(durationMs, () => change(() => this.withdrawn.delete(digest)));
  }

  accessOf(master: Process): LeaderParts['access'] {
    return {
      tokenCheck: () => {
        const withdrawn = new Set(this.withdrawn);
        return (digests) => digests.some((digest) => !withdrawn.has(digest.toString('hex')));
      },
      onChange: (heard) => {
        const listener = (): void =>
          void master.wake(this.world.random.spread(1, POLL_MS), () => {
            if (this.listeners.has(listener)) heard();
          });
        this.listeners.add(listener);
        return () => void this.listeners.delete(listener);
      },
    };
  }
}
