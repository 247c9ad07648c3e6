// The flush queue in the Master's own process. Workers reach it by a long poll.

import type { Clock } from '../../runtime/clock';
import { MAX_QUEUED_JOBS, type FlushJob, type FlushQueue, type JobSource } from './flush-queue';

interface Lane {
  /** In latin1, oldest first. */
  readonly keys: Set<string>;
  readonly takers: Set<{ most: number; give: (keys: Buffer[]) => void }>;
}

export const LONG_POLL_MS = 20_000;

export class LocalQueue implements FlushQueue, JobSource {
  private readonly urgent: Lane = { keys: new Set(), takers: new Set() };
  private readonly lazy: Lane = { keys: new Set(), takers: new Set() };
  private handOutDue = false;

  constructor(private readonly clock: Clock) {}

  offer({ key, urgent }: FlushJob): void {
    const name = key.toString('latin1');
    if (urgent) this.lazy.keys.delete(name);
    const { keys } = urgent || this.urgent.keys.has(name) ? this.urgent : this.lazy;
    if (keys.size >= MAX_QUEUED_JOBS) keys.clear();
    keys.add(name);
    this.handOutSoon();
  }

  take(urgent: boolean, most: number, signal: AbortSignal): Promise<Buffer[]> {
    if (signal.aborted) return Promise.resolve([]);
    const { takers } = urgent ? this.urgent : this.lazy;
    return new Promise((resolve) => {
      const give = (keys: Buffer[]): void => {
        cancelTimer();
        signal.removeEventListener('abort', giveNone);
        takers.delete(taker);
        resolve(keys);
      };
      const giveNone = (): void => give([]);
      const taker = { most, give };
      const cancelTimer = this.clock.after(LONG_POLL_MS, giveNone);
      signal.addEventListener('abort', giveNone);
      takers.add(taker);
      this.handOutSoon();
    });
  }

  close(): void {
    for (const { give } of [...this.urgent.takers, ...this.lazy.takers]) give([]);
  }

  /** The offers of one turn are shared among the workers that wait. */
  private handOutSoon(): void {
    if (this.handOutDue) return;
    this.handOutDue = true;
    this.clock.soon(() => {
      this.handOutDue = false;
      handOut(this.urgent);
      handOut(this.lazy);
    });
  }
}

function handOut({ keys, takers }: Lane): void {
  for (const { most, give } of takers) {
    if (keys.size === 0) return;
    const share = Math.min(most, Math.ceil(keys.size / takers.size));
    const given: Buffer[] = [];
    for (const name of keys) {
      if (given.length >= share) break;
      keys.delete(name);
      given.push(Buffer.from(name, 'latin1'));
    }
    give(given);
  }
}
