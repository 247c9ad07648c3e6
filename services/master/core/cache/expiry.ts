// Deletes objects whose time to live is over: when they are asked for, and otherwise in a sweep that
// looks only at those runs of slots in which something is due.

import type { Cluster, Job } from '../cluster';
import { replaceObject } from '../objects';
import { unpackObject } from '../stored-object';
import { Column } from './column';

const RUN_SLOTS = 512;

export class Expiry {
  private readonly atMs = new Column(Float64Array);
  /** For each run, a time before which nothing in it is due. */
  private readonly earliestMs: number[] = [];
  private sweeping = false;

  constructor(private readonly cluster: Cluster) {}

  note(slot: number, atMs: number): void {
    if (atMs === this.atMs.get(slot)) return;
    this.atMs.set(slot, atMs);
    const run = Math.floor(slot / RUN_SLOTS);
    while (this.earliestMs.length <= run) this.earliestMs.push(Infinity);
    this.earliestMs[run] = Math.min(this.earliestMs[run], atMs || Infinity);
  }

  isDue(slot: number): boolean {
    const atMs = this.atMs.get(slot);
    return atMs > 0 && atMs <= this.cluster.wallMs;
  }

  expire(slot: number): void {
    const { cluster } = this;
    const { index } = cluster.metadata;
    cluster.usage.counts.expirations++;
    replaceObject(
      cluster,
      Buffer.from(index.key(slot)),
      unpackObject(index.value(slot)),
      undefined,
    );
  }

  tick(): void {
    const { wallMs, journalRoom, jobs } = this.cluster;
    if (this.sweeping || journalRoom !== 'plenty' || this.earliestMs.every((ms) => ms > wallMs))
      return;
    this.sweeping = true;
    jobs.push(this.sweep());
  }

  private *sweep(): Job {
    for (let run = 0; run < this.earliestMs.length; run++) {
      if (this.earliestMs[run] > this.cluster.wallMs) continue;
      let earliestMs = Infinity;
      for (let slot = run * RUN_SLOTS; slot < (run + 1) * RUN_SLOTS; slot++) {
        if (this.isDue(slot)) this.expire(slot);
        earliestMs = Math.min(earliestMs, this.atMs.get(slot) || Infinity);
      }
      this.earliestMs[run] = earliestMs;
      yield;
    }
    this.sweeping = false;
  }
}
