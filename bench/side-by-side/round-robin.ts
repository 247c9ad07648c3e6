// The scheduler of the store case: it measures the running stores in turn.

import { MiB } from '../../packages/runtime/sizes';
import { gbPerSecond, median } from '../harness/measure';
import type { Pass } from '../harness/put-get';
import { MIN_BLOCK_BYTES } from '../harness/working-set';
import { EXISTS_BATCH, EXISTS_BATCHES, type MeasuredStore } from './measured-store';
import type { Name, Results, SizeFigures } from './results';
import { Roster } from './roster';

const MAX_ROUNDS = 5;
const MAX_LATENCY_SAMPLES = 2000;
const MAX_LATENCY_BYTES = 512 * MiB;
/** Enough for V8 to have optimised the path of a lone operation. */
const WARM_UP_OPERATIONS = 4000;
/** A slow store takes no further turn once it has had this much of the time of a size. */
const MAX_SHARE = 0.25;
const EXISTS_PASSES = 3;

export class RoundRobin {
  private readonly roster: Roster<MeasuredStore>;

  constructor(
    private readonly results: Results,
    signal: AbortSignal,
  ) {
    this.roster = new Roster(results, signal);
  }

  add(name: Name, start: () => Promise<MeasuredStore>): Promise<void> {
    return this.roster.add(name, async () => {
      const store = await start();
      // Touches the pool's pages. Redis has no pool: it takes memory as it needs it.
      if (name !== 'redis') await store.batched(MiB, this.countOf(MiB), 1);
      await store.alone(
        MIN_BLOCK_BYTES,
        Math.min(WARM_UP_OPERATIONS, this.countOf(MIN_BLOCK_BYTES)),
      );
      return store;
    });
  }

  measureExists(): Promise<void> {
    return this.roster.each(async (name, store) => {
      let best = Infinity;
      for (const depth of store.depths) {
        const seconds: number[] = [];
        await store.exists(depth);
        while (seconds.length < EXISTS_PASSES) seconds.push(await store.exists(depth));
        best = Math.min(best, median(seconds));
      }
      this.results.existsKeysPerSecond[name] = (EXISTS_BATCH * EXISTS_BATCHES) / best;
    });
  }

  /** Every store has one turn, and more while they fit before the deadline. */
  async measureSize(sizeBytes: number, deadlineMs: number): Promise<SizeFigures['stores']> {
    const count = this.countOf(sizeBytes);
    const samples = Math.min(count, MAX_LATENCY_SAMPLES, Math.ceil(MAX_LATENCY_BYTES / sizeBytes));
    const stores: SizeFigures['stores'] = {};
    await this.roster.each(async (name, store) => {
      await store.batched(sizeBytes, Math.ceil(count / 16), Math.max(...store.depths));
      await store.alone(sizeBytes, Math.ceil(samples / 8));
      const latency = await store.alone(sizeBytes, samples);
      stores[name] = { gbPerSecond: store.depths.map(() => []), latency };
    });

    const rate = (seconds: number) => gbPerSecond(count * sizeBytes, seconds);
    const shareMs = (deadlineMs - performance.now()) * MAX_SHARE;
    const taken = new Map<Name, { spentMs: number; lastMs: number }>();
    for (let round = 0; round < MAX_ROUNDS; round++) {
      await this.roster.each(async (name, store) => {
        const startMs = performance.now();
        const { spentMs = 0, lastMs = 0 } = taken.get(name) ?? {};
        const isOver = spentMs > shareMs * store.depths.length || startMs + lastMs > deadlineMs;
        if (round > 0 && isOver) return;
        for (const [index, depth] of store.depths.entries()) {
          const { put, get, repeat } = await store.batched(sizeBytes, count, depth);
          const rates: Pass<number> = { put: rate(put), get: rate(get), repeat: rate(repeat) };
          stores[name]?.gbPerSecond[index].push(rates);
        }
        const tookMs = performance.now() - startMs;
        taken.set(name, { spentMs: spentMs + tookMs, lastMs: tookMs });
      });
    }
    return Object.fromEntries(this.roster.names.map((name) => [name, stores[name]]));
  }

  private countOf(sizeBytes: number): number {
    return Math.floor(this.results.workingSetBytes / Math.max(sizeBytes, MIN_BLOCK_BYTES));
  }
}
