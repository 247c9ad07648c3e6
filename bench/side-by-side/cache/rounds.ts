// The scheduler of a stage: the stores take short turns, so that a noisy spell falls on them all.

import { TorteError } from '../../../packages/runtime/errors';
import { latencyOf } from '../../harness/measure';
import type { Name } from '../results';
import type { Roster } from '../roster';
import type { Caller } from './callers';
import { serverOf, type ByWork, type CallTimes, type Server, type StageFigures } from './results';
import { keysOf, objectBytes, WORKS, type Stage, type WorkName } from './workload';

const MAX_ROUNDS = 12;
/** The share of each step's calls that only wakes the store after the others' turns. */
const LEAD_IN = 1 / 8;

/** A store's servers. */
export interface Cache {
  /** Puts this many objects, to be evicted later. */
  fill(sizeBytes: number, count: number): Promise<unknown>;
  /** Objects evicted so far. */
  evictions(): Promise<number>;
}

export interface Contender extends Caller {
  cache: Cache;
}

const mapValues = <T, U>(record: Partial<Record<string, T>>, map: (value: T) => U) =>
  Object.fromEntries(Object.entries(record).map(([key, value]) => [key, map(value as T)]));

const summarise = (timesUs: number[]): CallTimes => ({
  ...latencyOf(timesUs),
  meanUs: timesUs.reduce((sum, each) => sum + each, 0) / timesUs.length,
});

export class Rounds {
  private readonly timesUs: Partial<Record<Name, ByWork<number[]>>> = {};
  private readonly putBytes = { torte: 0, mooncake: 0 };

  constructor(
    private readonly roster: Roster<Contender>,
    private readonly stage: Stage,
    private readonly poolBytes: number,
  ) {}

  /** Replaces all that the caches hold, so that each put evicts an object of its own size. */
  async fill(): Promise<void> {
    const sizeBytes = objectBytes(this.stage);
    const count = Math.ceil(this.poolBytes / sizeBytes);
    const fillers = [...new Map(this.roster.names.map((name) => [serverOf(name), name])).values()];
    await Promise.all(
      fillers.map((name) =>
        this.roster.each(async (_, { cache }) => void (await cache.fill(sizeBytes, count)), [name]),
      ),
    );
  }

  /** After a round that warms up, rounds repeat while they fit, and until every cache has evicted. */
  async measure(deadlineMs: number): Promise<StageFigures> {
    await this.round(this.roster.names, {});
    const before = await this.evictions();
    for (let rounds = 1; ; rounds++) {
      const startMs = performance.now();
      const { names } = this.roster;
      await this.round(rounds % 2 ? names.toReversed() : names, this.timesUs);
      const evictions = await this.evictions(before);
      const isOver = rounds >= MAX_ROUNDS || 2 * performance.now() - startMs > deadlineMs;
      if (isOver && Object.values(evictions).every((count) => count > 0)) {
        const { pieces, pieceBytes } = this.stage;
        const stores: StageFigures['stores'] = {};
        for (const name of this.roster.names)
          stores[name] = mapValues(this.timesUs[name] ?? {}, (work) => mapValues(work, summarise));
        return { pieces, pieceBytes, rounds, evictions, stores };
      }
    }
  }

  private async evictions(since?: StageFigures['evictions']): Promise<StageFigures['evictions']> {
    const counts: Partial<Record<Server, number>> = {};
    await this.roster.each(async (name, { cache }) => {
      const server = serverOf(name);
      const count = counts[server] ?? (await cache.evictions()) - (since?.[server] ?? 0);
      if (count === 0 && (!since || this.putBytes[server] > this.poolBytes))
        throw new TorteError('UNAVAILABLE', `${server} took a pool's worth and evicted nothing`);
      counts[server] = count;
    });
    return counts;
  }

  private async round(names: Name[], timesUs: Rounds['timesUs']): Promise<void> {
    for (const work of this.stage.works) {
      await this.roster.each(async (name, caller) => {
        if (WORKS[work].busy && caller.switchIntervalUs === undefined) return;
        await this.turn(name, caller, work, (timesUs[name] ??= {}));
      }, names);
    }
  }

  private async turn(name: Name, caller: Caller, workName: WorkName, timesUs: ByWork<number[]>) {
    const work = WORKS[workName];
    const { keysPerCall, scattered = false, busy = false } = work;
    const keys = keysOf(work, this.stage, this.poolBytes);
    const kept = (timesUs[workName] ??= {});
    for (const { call, as } of work.steps) {
      if (call === 'put') {
        await caller.prepare(this.stage, keys, scattered);
        this.putBytes[serverOf(name)] += keys * objectBytes(this.stage);
      }
      const times = await caller.time(call, keysPerCall, busy && as !== undefined);
      if (as) (kept[as] ??= []).push(...times.slice(Math.ceil(times.length * LEAD_IN)));
    }
  }
}
