// Takes turns at defragmenting an etcd that is over its quota, among all the Masters that use it.
// A member serves nothing while it is defragmented, so two at once can block a quorum.
//
// Such an etcd refuses a lock key or a lease, but it still records alarms, in order and for any
// member id. So a claim is a NOSPACE alarm for a made-up id. A Master raises one, then lists them,
// and has the turn if its claim is the only one. It takes a new claim for each step, and a claim
// that has stood for longer than a step may take is a dead Master's, and is removed.

import { randomInt } from 'node:crypto';
import { sleep, type Clock } from '../../../packages/runtime/clock';

/** Sends a request about NOSPACE alarms, and gives the member ids of those listed or changed. */
export type AskAlarms = (
  action: 'Get' | 'Activate' | 'Deactivate',
  id?: string,
) => Promise<string[]>;

/** It must start nothing once `leftMs()` has run out. */
export type Step = (leftMs: () => number) => Promise<void>;

const STEP_MS = 60_000;
export const ABANDONED_AFTER_MS = STEP_MS + 10_000;
const MOST_BACKOFF_MS = 400;
/** The upper half of a claim's id: "tort" in ASCII. */
const CLAIM_MARK = 0x746f7274n;

const isClaim = (id: string): boolean => BigInt(id) >> 32n === CLAIM_MARK;

export class ReclaimTurns {
  /** Raised, or perhaps raised, and not known to be removed. */
  private readonly mine = new Set<string>();
  private firstSeenMs = new Map<string, number>();
  private running?: Promise<boolean>;

  constructor(
    private readonly ask: AskAlarms,
    private readonly clock: Clock,
  ) {}

  /** Runs the steps and lifts the alarm, if it is up. False, after a pause, if the turn is another's. */
  run(steps: Step[]): Promise<boolean> {
    return (this.running ??= this.attempt(steps).finally(() => (this.running = undefined)));
  }

  private async attempt(steps: Step[]): Promise<boolean> {
    await this.withdraw();
    const alarms = await this.standingAlarms();
    if (alarms.length === 0) return true;
    try {
      if (!alarms.some(isClaim) && (await this.takeTurn(steps))) return true;
    } finally {
      await this.withdraw();
    }
    await sleep(this.clock, randomInt(MOST_BACKOFF_MS / 4, MOST_BACKOFF_MS));
    return false;
  }

  private async takeTurn(steps: Step[]): Promise<boolean> {
    let held = await this.claim();
    const alarms = await this.ask('Get');
    if (alarms.some((id) => isClaim(id) && id !== held)) return false;
    // Another Master may have had its whole turn since the first look.
    if (alarms.every(isClaim)) return true;
    for (const step of steps) {
      const untilMs = this.clock.nowMs() + STEP_MS;
      const next = await this.claim();
      if (!(await this.remove(held))) return false;
      held = next;
      await step(() => untilMs - this.clock.nowMs());
    }
    for (const id of await this.ask('Get')) if (!isClaim(id)) await this.remove(id);
    return true;
  }

  /** Removes abandoned claims, and gives the alarms that are left. */
  private async standingAlarms(): Promise<string[]> {
    const alarms = await this.ask('Get');
    const nowMs = this.clock.nowMs();
    const seen = alarms
      .filter(isClaim)
      .map((id) => [id, this.firstSeenMs.get(id) ?? nowMs] as const);
    this.firstSeenMs = new Map(seen);
    const abandoned = seen.filter(([, ms]) => nowMs - ms > ABANDONED_AFTER_MS).map(([id]) => id);
    for (const id of abandoned) await this.remove(id);
    return alarms.filter((id) => !abandoned.includes(id));
  }

  private async claim(): Promise<string> {
    const id = String((CLAIM_MARK << 32n) | BigInt(randomInt(2 ** 32)));
    this.mine.add(id);
    await this.ask('Activate', id);
    return id;
  }

  /** False if it was gone already. */
  private async remove(id: string): Promise<boolean> {
    const removed = await this.ask('Deactivate', id);
    this.mine.delete(id);
    return removed.length > 0;
  }

  private async withdraw(): Promise<void> {
    for (const id of this.mine) await this.remove(id);
  }
}
