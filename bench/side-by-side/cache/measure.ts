// The cache case: Torte and Mooncake as full caches, each called from one thread, as by an inference
// server. It saves what it has after each stage.

import { randomUUID } from 'node:crypto';
import { connect, type Store } from '../../../packages/client';
import { KiB, MiB } from '../../../packages/runtime/sizes';
import { BenchCluster } from '../../harness/cluster';
import { timeBatches } from '../../harness/measure';
import { loadFor } from '../../harness/put-get';
import { conditionsNow, progress, torteRelease } from '../conditions';
import type { Defer } from '../measured-store';
import { startMooncake } from '../mooncake';
import type { CachePlan } from '../plan';
import { publish } from '../publish';
import { startPython } from '../python';
import { TRANSPORTS, type Name } from '../results';
import { Roster } from '../roster';
import { pythonCaller, TypeScriptCaller, type Caller } from './callers';
import { labelOf, type CacheResults } from './results';
import { Rounds, type Cache, type Contender } from './rounds';
import { BATCH_KEYS, bufferBytes, largestObjectBytes, WORKS, type Stage } from './workload';

/**
 * Mooncake cannot evict an object for this long after a read. At its default of 10 s, the reads of a
 * run could hold the whole pool, and puts would fail.
 */
const MOONCAKE_LEASE = '--default_kv_lease_ttl=2000';
/** Enough for V8 to have optimised each path, as it has in a server that has run for a minute. */
const [WARM_UP_ROUNDS, WARM_UP_KEYS] = [6, 2048];

function torteCache(store: Store, poolBytes: number, signal: AbortSignal): Cache {
  const source = store.alloc(largestObjectBytes(poolBytes)).fill(1);
  return {
    fill(sizeBytes, count) {
      const [prefix, value] = [randomUUID(), source.subarray(0, sizeBytes)];
      const put = (index: number) => store.put(`${prefix}/${index}`, value);
      return timeBatches(count, loadFor(sizeBytes), put, signal);
    },
    evictions: async () => (await store.status()).cache.evictions,
  };
}

async function warmUp(name: Name, caller: Caller, poolBytes: number): Promise<void> {
  const putAndGet = async (pieceBytes: number, keys: number, keysPerCall: number) => {
    await caller.prepare({ pieces: 1, pieceBytes }, keys, false);
    for (const call of ['put', 'get'] as const) await caller.time(call, keysPerCall, false);
  };
  // A client of shared memory takes a fault for each page of the pool that is new to it.
  const keys = Math.floor(bufferBytes(poolBytes) / MiB);
  for (let done = 0; name.endsWith('shm') && done < poolBytes; done += keys * MiB)
    await putAndGet(MiB, keys, BATCH_KEYS);
  for (let round = 0; caller instanceof TypeScriptCaller && round < WARM_UP_ROUNDS; round++) {
    for (const keysPerCall of [1, BATCH_KEYS]) {
      await putAndGet(16 * KiB, WARM_UP_KEYS, keysPerCall);
      await caller.time('exists', keysPerCall);
    }
  }
}

async function enter(plan: CachePlan, results: CacheResults, defer: Defer, signal: AbortSignal) {
  const { poolBytes, stores, python, mooncake } = plan;
  const { congestion } = results;
  const [release, workingSetBytes] = [torteRelease(), bufferBytes(poolBytes)];
  const roster = new Roster<Contender>(results, signal);
  const add = (name: Name, start: () => Promise<[Caller, Cache]>) =>
    roster.add(name, async () => {
      const [caller, cache] = await start();
      await warmUp(name, caller, poolBytes);
      results.switchIntervalUs[name] = caller.switchIntervalUs;
      return Object.assign(caller, { cache });
    });

  const cluster = new BenchCluster();
  defer(() => cluster.stop());
  const { address: master } = await cluster.startMaster(['--evict', 'lru']);
  await cluster.startProvider(master, poolBytes, ['--congestion', congestion]);
  const open = async (transport: (typeof TRANSPORTS)[number]) => {
    const store = await connect({ master, transports: [transport], congestion });
    defer(() => store.close());
    return store;
  };
  const cache = torteCache(await open('shm'), poolBytes, signal);
  for (const transport of TRANSPORTS) {
    if (stores.includes(transport)) {
      await add(transport, async () => {
        const clients = { writer: await open(transport), reader: await open(transport) };
        return [new TypeScriptCaller(release, clients, workingSetBytes), cache];
      });
    }
    if (python && stores.includes(`python-${transport}`)) {
      const client = { bin: python, release, master, transport, congestion, workingSetBytes };
      await add(`python-${transport}`, async () => [
        await pythonCaller(await startPython(client, defer, signal)),
        cache,
      ]);
    }
  }
  if (mooncake) {
    await add('mooncake', async () => {
      const setting = { bin: mooncake, poolBytes, workingSetBytes, masterFlags: [MOONCAKE_LEASE] };
      const { driver, evictions } = await startMooncake(setting, defer, signal);
      const fill: Cache['fill'] = async (sizeBytes, count) => {
        // In parts, since a driver that is slow to answer is taken for dead.
        const part = Math.floor(workingSetBytes / sizeBytes);
        for (let left = count; left > 0; left -= part)
          await driver.call('fill', sizeBytes, Math.min(part, left));
      };
      return [await pythonCaller(driver), { fill, evictions }];
    });
  }
  return roster;
}

const stepsOf = (stages: Stage[]): number =>
  stages.flatMap(({ works }) => works.flatMap((work) => WORKS[work].steps)).length;

export async function measureCache(plan: CachePlan, defer: Defer, signal: AbortSignal) {
  const { poolBytes, stages } = plan;
  const results: CacheResults = {
    ...conditionsNow(plan.absent),
    poolBytes,
    switchIntervalUs: {},
    stages: [],
  };
  progress('cache: starting and warming up');
  const roster = await enter(plan, results, defer, signal);
  for (const [index, stage] of stages.entries()) {
    const rounds = new Rounds(roster, stage, poolBytes);
    progress(`${labelOf(stage)}: filling`);
    await rounds.fill();
    progress(`${labelOf(stage)}: measuring`);
    const nowMs = performance.now();
    const share = stepsOf([stage]) / stepsOf(stages.slice(index));
    results.stages.push(await rounds.measure(nowMs + (plan.seconds * 1000 - nowMs) * share));
    results.finished = index === stages.length - 1;
    const tables = publish({ cache: results }, plan.out);
    if (results.finished) console.log(tables);
  }
}
