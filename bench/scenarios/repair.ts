// `torte bench repair`: how fast unthrottled repair and drain copy between providers over TCP, beside
// a client's TCP get. Each pass copies what the one before it made, so one last read verifies all.

import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Store } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { GiB, MiB } from '../../packages/runtime/sizes';
import { withBenchCluster, type BenchServer } from '../harness/cluster';
import type { BenchOptions } from './options';
import { gbPerSecond, median, passes, timeBatches } from '../harness/measure';
import { formatTable } from '../harness/table';
import { verify, WorkingSet, type Slot } from '../harness/working-set';

const OBJECT_BYTES = MiB;
const LOAD = { batchSize: 32, batchesInFlight: 4 };
/** The delay lets the kernel free a killed provider's memory before the timed copying begins. */
const MASTER_FLAGS = ['--repair-after', '400ms', '--repair-rate', '0'];
const POLL_MS = 5;
const PATIENCE_MS = 60_000;

interface RepairFigures {
  objectBytes: number;
  getGbPerSecond: number;
  repairGbPerSecond: number;
  drainGbPerSecond: number;
}

type Holder = BenchServer & { name: string };

export async function benchRepair(options: BenchOptions, signal: AbortSignal) {
  const { workingSetBytes = GiB } = options;
  if (options.master !== undefined || options.sizes || options.transports) {
    throw new TorteError(
      'INVALID',
      'the repair scenario copies objects of 1 MiB over tcp, between providers of its own: ' +
        'leave out --master, --sizes and --transport',
    );
  }
  const figures = await measureRepair(workingSetBytes, signal);
  return { report: { version: 1, workingSetBytes, ...figures }, text: formatRepair(figures) };
}

function measureRepair(workingSetBytes: number, signal: AbortSignal): Promise<RepairFigures> {
  return withBenchCluster(async (cluster) => {
    const { address } = await cluster.startMaster(MASTER_FLAGS);
    const holders: Holder[] = [];
    let started = 0;
    const addHolder = async (): Promise<void> => {
      const name = `provider-${++started}`;
      const flags = ['--name', name, '--transport', 'tcp'];
      const server = await cluster.startProvider(address, workingSetBytes + 64 * MiB, flags);
      holders.push({ ...server, name });
    };
    await Promise.all([addHolder(), addHolder()]);
    const store = await connect({ master: address, transports: ['tcp'] });
    try {
      const buffers = [store.alloc(workingSetBytes), store.alloc(workingSetBytes)] as const;
      const slots = new WorkingSet(...buffers).slots(OBJECT_BYTES);
      const put = (i: number) => store.put(`${i}`, slots[i].source, { dramReplicas: 2 });
      await timeBatches(slots.length, LOAD, put, signal);
      const get = await passes(() => timeGet(store, slots, signal));
      const moves = await passes(async () => {
        // The drain fills the newcomer, and the repair refills the drained provider.
        await addHolder();
        const [killed] = holders.splice(0, 1);
        const drain = await timeDrain(store, holders[0], signal);
        return { drain, repair: await timeRepair(store, killed, signal) };
      });
      await timeGet(store, slots, signal);
      const rate = (seconds: number[]) => gbPerSecond(slots.length * OBJECT_BYTES, median(seconds));
      return {
        objectBytes: OBJECT_BYTES,
        getGbPerSecond: rate(get),
        repairGbPerSecond: rate(moves.map(({ repair }) => repair)),
        drainGbPerSecond: rate(moves.map(({ drain }) => drain)),
      };
    } finally {
      await store.close();
    }
  });
}

function formatRepair(figures: RepairFigures): string {
  return formatTable<[string, number]>(
    [
      { heading: 'over tcp', cell: ([name]) => name, text: true },
      { heading: 'GB/s', cell: ([, rate]) => rate.toFixed(2) },
      { heading: 'of get', cell: ([, r]) => `${Math.round((100 * r) / figures.getGbPerSecond)}%` },
    ],
    [
      ['get', figures.getGbPerSecond],
      ['repair', figures.repairGbPerSecond],
      ['drain', figures.drainGbPerSecond],
    ],
  );
}

async function timeGet(store: Store, slots: Slot[], signal: AbortSignal): Promise<number> {
  for (const { destination } of slots) destination.fill(0);
  const get = (i: number) => store.getInto(`${i}`, slots[i].destination);
  const seconds = await timeBatches(slots.length, LOAD, get, signal);
  verify(slots);
  return seconds;
}

/** From the last moment at which the provider was not yet lost, until every copy is back. */
async function timeRepair(store: Store, victim: Holder, signal: AbortSignal): Promise<number> {
  const before = await store.status();
  const killedMs = performance.now();
  const exited = victim.kill();
  for (let startMs = killedMs; performance.now() - killedMs < PATIENCE_MS;) {
    const askedMs = performance.now();
    const { providers, copiedBytes, underReplicated } = await store.status();
    if (providers.some(({ name, state }) => name === victim.name && state !== 'lost')) {
      startMs = askedMs;
    } else if (underReplicated === 0 && copiedBytes > before.copiedBytes) {
      const seconds = (performance.now() - startMs) / 1000;
      await exited;
      return seconds;
    }
    await sleep(POLL_MS, undefined, { signal });
  }
  throw new TorteError('TIMEOUT', 'repair did not finish in a minute: try a smaller --working-set');
}

async function timeDrain(store: Store, holder: Holder, signal: AbortSignal): Promise<number> {
  const startMs = performance.now();
  await store.drain(holder.name, { signal });
  const seconds = (performance.now() - startMs) / 1000;
  await store.drain(holder.name, { cancel: true, signal });
  return seconds;
}
