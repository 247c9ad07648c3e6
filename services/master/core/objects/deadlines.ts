// When each object's time to live ends, by index slot. Slots are grouped in runs, so that a sweep looks
// only at the runs in which something is due.

import { Column } from '../index/column';
import type { Job, State } from '../state/state';

const RUN_SLOTS = 512;

export class Deadlines {
  private readonly atMs = new Column(Float64Array);
  /** For each run, a time before which nothing in it is due. */
  private readonly earliestMs: number[] = [];

  constructor(private readonly state: State) {}

  note(slot: number, atMs: number): void {
    if (atMs === this.atMs.get(slot)) return;
    this.atMs.set(slot, atMs);
    const run = Math.floor(slot / RUN_SLOTS);
    while (this.earliestMs.length <= run) this.earliestMs.push(Infinity);
    this.earliestMs[run] = Math.min(this.earliestMs[run], atMs || Infinity);
  }

  isDue(slot: number): boolean {
    const atMs = this.atMs.get(slot);
    return atMs > 0 && atMs <= this.state.wallMs;
  }

  get anyDue(): boolean {
    return this.earliestMs.some((ms) => ms <= this.state.wallMs);
  }

  /** Calls `expire` for each slot that is due, a run at a time. */
  *sweep(expire: (slot: number) => void): Job {
    for (let run = 0; run < this.earliestMs.length; run++) {
      if (this.earliestMs[run] > this.state.wallMs) continue;
      let earliestMs = Infinity;
      for (let slot = run * RUN_SLOTS; slot < (run + 1) * RUN_SLOTS; slot++) {
        if (this.isDue(slot)) expire(slot);
        earliestMs = Math.min(earliestMs, this.atMs.get(slot) || Infinity);
      }
      this.earliestMs[run] = earliestMs;
      yield;
    }
  }
}
