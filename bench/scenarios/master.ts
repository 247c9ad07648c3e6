// `torte bench master`: what the Master alone can do, over the real protocol. The objects are in a
// segment with no memory behind it, and their keys are asked for in a scattered order.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { UNFINISHED_SNAPSHOT } from '../../services/master/journal/snapshots';
import { withBenchCluster, type BenchCluster, type BenchServer } from '../harness/cluster';
import type { BenchOptions } from './options';
import { SyntheticObjects } from '../harness/synthetic-objects';
import { measureJournals } from './master-journals';
import { EXISTS_BATCH, RawSessionClient } from './master-client';
import { probeDuring } from './master-probe';
import { formatMasterReport, type MasterReport, type Rate, type Rates } from './master-report';

const BATCH = 256;
const BATCHES_IN_FLIGHT = 8;
const EXISTS_IN_FLIGHT = 64;
const WARM_UP_MS = 300;
const TIMED_MS = 900;
const SETTLE_MS = 1500;
const IDLE_MS = 3000;
const POLL_MS = 200;
const LEAST_OBJECTS = 1000;
/** Fewer would not fill the journal enough for a snapshot. */
const OBJECTS_FOR_SNAPSHOT = 200_000;

export async function benchMaster(options: BenchOptions, signal: AbortSignal) {
  const { objects = 1_000_000, clients = 200 } = options;
  if (options.master ?? options.sizes ?? options.transports ?? options.workingSetBytes) {
    throw new TorteError(
      'INVALID',
      'the master scenario fills a Master of its own: ' +
        'leave out --master, --sizes, --transport and --working-set',
    );
  }
  if (objects < LEAST_OBJECTS) {
    throw new TorteError('INVALID', `the master scenario needs --objects ${LEAST_OBJECTS} or more`);
  }
  const journals = await measureJournals(options.etcd, signal);
  const figures = await withBenchCluster((cluster) => measure(cluster, objects, clients, signal));
  const report: MasterReport = { version: 1, ...figures, journals };
  return { report, text: formatMasterReport(report) };
}

async function measure(
  cluster: BenchCluster,
  count: number,
  clientCount: number,
  signal: AbortSignal,
): Promise<Omit<MasterReport, 'version' | 'journals'>> {
  const early = count < OBJECTS_FOR_SNAPSHOT ? ['--snapshot-after', '1MiB'] : [];
  const master = await cluster.startMaster(['--repair-after', '1s', ...early]);
  const provider = await cluster.startProvider(master.address, 16 * MiB);
  const snapshotPath = join(cluster.dir, 'master', UNFINISHED_SNAPSHOT);
  const target = { master: master.address, snapshotPath };
  const synthetic = await SyntheticObjects.open(master.address, count);
  const load = new Load(master, synthetic.realSegments, signal);
  try {
    await load.fill(Math.floor(count / 10));
    const atTenth = await load.rates();
    const bytesAtTenth = residentBytes(master);
    let fill!: Rate;
    const growing = await probeDuring(target, async () => void (fill = await load.fill(count)));
    const atFull = await load.rates();
    const bytesPerObject = (residentBytes(master) - bytesAtTenth) / (count - atTenth.objects);
    const clients = await load.crowd(clientCount);
    load.close();

    await sleep(SETTLE_MS, undefined, { signal });
    const [masterUs, providerUs] = [cpuUs(master), cpuUs(provider)];
    await sleep(IDLE_MS, undefined, { signal });
    const idlePercentOfCore = {
      master: (cpuUs(master) - masterUs) / IDLE_MS / 10,
      provider: (cpuUs(provider) - providerUs) / IDLE_MS / 10,
    };

    const losing = await probeDuring(target, () => lose(synthetic, master, count, signal));
    const longestWaitMs = {
      growing: growing.otherwiseMs,
      snapshot: growing.inSnapshotMs,
      providerLost: Math.max(losing.otherwiseMs, losing.inSnapshotMs ?? 0),
    };
    return { atTenth, atFull, fill, bytesPerObject, longestWaitMs, clients, idlePercentOfCore };
  } finally {
    load.close();
    synthetic.close();
  }
}

/** Ends once the Master has found that every one of the provider's objects is gone. */
async function lose(
  synthetic: SyntheticObjects,
  master: BenchServer,
  count: number,
  signal: AbortSignal,
) {
  const store = await connect({ master: master.address });
  try {
    const left = (await store.status()).objects - count;
    synthetic.close();
    while ((await store.status()).objects > left) await sleep(POLL_MS, undefined, { signal });
  } finally {
    await store.close();
  }
}

class Load {
  private readonly clients: RawSessionClient[];
  private objects = 0;

  constructor(
    private readonly master: BenchServer,
    private readonly avoid: number[],
    private readonly signal: AbortSignal,
  ) {
    this.clients = [new RawSessionClient(master.address)];
  }

  /** Puts new keys until there are `count`. */
  fill(count: number): Promise<Rate> {
    let next = this.objects;
    return this.run(BATCHES_IN_FLIGHT, () => {
      const batch = Math.min(BATCH, count - this.objects);
      this.objects += batch;
      return batch > 0 ? this.clients[0].put(batch, () => next++, this.avoid) : undefined;
    });
  }

  async rates(): Promise<Rates> {
    const [client] = this.clients;
    return {
      objects: this.objects,
      exists: await this.time(EXISTS_IN_FLIGHT, EXISTS_BATCH, () =>
        client.exists(EXISTS_BATCH, this.anyKey),
      ),
      lookups: await this.lookups(1),
      commits: await this.time(BATCHES_IN_FLIGHT, BATCH, () =>
        client.put(BATCH, this.anyKey, this.avoid),
      ),
    };
  }

  async crowd(count: number): Promise<MasterReport['clients']> {
    while (this.clients.length < count)
      this.clients.push(new RawSessionClient(this.master.address));
    await Promise.all(this.clients.map((client) => client.exists(1, this.anyKey)));
    return { count, connected: await this.lookups(1), busy: await this.lookups(count) };
  }

  close(): void {
    for (const client of this.clients.splice(0)) client.close();
  }

  private readonly anyKey = (): number => Math.floor(Math.random() * this.objects);

  /** The clients take turns, so as much is in flight however many there are. */
  private lookups(clientCount: number): Promise<Rate> {
    let turn = 0;
    return this.time(BATCHES_IN_FLIGHT, BATCH, () =>
      this.clients[turn++ % clientCount].lookup(BATCH, this.anyKey),
    );
  }

  private async time(lanes: number, keys: number, batch: () => Promise<number>): Promise<Rate> {
    const checked = async (): Promise<number> => {
      if ((await batch()) === keys) return keys;
      throw new TorteError('CORRUPT', 'the Master does not have a key that was put');
    };
    const runFor = (durationMs: number): Promise<Rate> => {
      const endMs = performance.now() + durationMs;
      return this.run(lanes, () => (performance.now() < endMs ? checked() : undefined));
    };
    await runFor(WARM_UP_MS);
    return runFor(TIMED_MS);
  }

  /** `batch` gives how many keys it dealt with, or nothing once there is no more to do. */
  private async run(lanes: number, batch: () => Promise<number> | undefined): Promise<Rate> {
    let keys = 0;
    const lane = async (): Promise<void> => {
      for (let running = batch(); running; running = batch()) {
        const done = await running;
        keys += done;
        this.signal.throwIfAborted();
      }
    };
    const [startUs, startMs] = [cpuUs(this.master), performance.now()];
    await Promise.all(Array.from({ length: lanes }, lane));
    const seconds = (performance.now() - startMs) / 1000;
    return { perSecond: keys / seconds, cpuUs: (cpuUs(this.master) - startUs) / keys };
  }
}

/** Of all its threads. /proc/PID/stat counts in steps of 10 ms, too coarse for an idle process. */
function cpuUs({ pid }: BenchServer): number {
  const tasks = `/proc/${pid}/task`;
  const ns = (task: string) => parseInt(readFileSync(join(tasks, task, 'schedstat'), 'latin1'));
  return readdirSync(tasks).reduce((sum, task) => sum + ns(task), 0) / 1000;
}

function residentBytes({ pid }: BenchServer): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1]) * KiB;
}
