// `torte bench paths`: the put rate of a full cache of four providers when one path of one of them is
// broken, as a share of the same cache's rate when healthy. The healthy cache has no relay in its way.

import { randomFillSync } from 'node:crypto';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Store } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { MiB } from '../../packages/runtime/sizes';
import { withBenchCluster, type BenchCluster } from '../harness/cluster';
import { freePort } from '../harness/free-port';
import { Relay } from '../harness/relay';
import { formatTable, whole } from '../harness/table';
import type { BenchOptions } from './options';
import { PATH_FAULTS, type Load, type PathFault, type Victim } from './path-faults';

const PROVIDERS = 4;
const [MEMORY_BYTES, DISK_BYTES] = [64 * MiB, 64 * MiB];
const WRITERS = 8;
/** Twice what the pool holds. */
const PUTS_TO_FILL = (2 * PROVIDERS * MEMORY_BYTES) / MiB;
const [GRACE_MS, TIMED_MS] = [5000, 5000];
/** Each process finds the backing directory through its own working directory. */
const BACKING = 'file:///proc/self/cwd/bucket';

interface Run {
  putsPerSecond: number;
  /** Puts that failed from the end of the grace on, whenever they began. */
  failed: number;
  /** The victim's paths that the status called broken. */
  paths: string[];
}

interface Row extends Run {
  fault: string;
  healthyPutsPerSecond: number;
  share: number;
}

export async function benchPaths(options: BenchOptions, signal: AbortSignal) {
  if (options.master ?? options.sizes ?? options.transports ?? options.workingSetBytes) {
    throw new TorteError(
      'INVALID',
      'the paths scenario breaks providers of its own: ' +
        'leave out --master, --sizes, --transport and --working-set',
    );
  }
  const rows: Row[] = [];
  for (const fault of PATH_FAULTS) {
    const run = (struck?: PathFault): Promise<Run> =>
      withBenchCluster((cluster) => measure(cluster, fault.load, struck, signal));
    const { putsPerSecond: healthyPutsPerSecond } = await run();
    const broken = await run(fault);
    const share = broken.putsPerSecond / healthyPutsPerSecond;
    rows.push({ fault: fault.name, healthyPutsPerSecond, ...broken, share });
  }
  const text = formatTable<Row>(
    [
      { heading: 'broken path', cell: (row) => row.fault, text: true },
      { heading: 'healthy puts/s', cell: (row) => whole(row.healthyPutsPerSecond) },
      { heading: 'broken puts/s', cell: (row) => whole(row.putsPerSecond) },
      { heading: 'share', cell: (row) => `${whole(100 * row.share)}%` },
      { heading: 'failed puts', cell: (row) => whole(row.failed) },
      { heading: 'status names', cell: (row) => row.paths.join(', '), text: true },
    ],
    rows,
  );
  return { report: { version: 1, rows }, text };
}

async function measure(
  cluster: BenchCluster,
  load: Load,
  fault: PathFault | undefined,
  signal: AbortSignal,
): Promise<Run> {
  mkdirSync(join(cluster.dir, 'bucket'));
  const backing = load === 'flush' ? ['--backing', BACKING] : [];
  const { address } = await cluster.startMaster(['--evict', 'lru', ...backing], cluster.dir);
  const [victim] = await Promise.all(
    Array.from({ length: PROVIDERS }, (_, n) =>
      startProvider(cluster, address, n, load, n === 0 ? fault?.relayed : undefined),
    ),
  );
  const store = await connect({ master: address, transports: [load === 'ssd' ? 'shm' : 'tcp'] });
  const writers = new Writers(store, load);
  const wait = (ms: number): Promise<void> => sleep(ms, undefined, { signal });
  try {
    while (writers.stored + writers.failed < PUTS_TO_FILL) await wait(100);
    fault?.strike(victim);
    await wait(fault ? GRACE_MS : 0);
    const [{ stored, failed }, beganMs] = [{ ...writers }, performance.now()];
    await wait(TIMED_MS);
    const putsPerSecond = ((writers.stored - stored) * 1000) / (performance.now() - beganMs);
    const [{ problems }] = (await store.status()).providers;
    await writers.stop();
    return { putsPerSecond, failed: writers.failed - failed, paths: problems.map((p) => p.path) };
  } finally {
    victim.relay?.close();
    await writers.stop();
    await store.close();
  }
}

async function startProvider(
  cluster: BenchCluster,
  master: string,
  n: number,
  load: Load,
  relayed: PathFault['relayed'],
): Promise<Victim> {
  const dir = join(cluster.dir, `provider-${n}`);
  mkdirSync(dir);
  symlinkSync(join(cluster.dir, 'bucket'), join(dir, 'bucket'));
  const flags = ['--name', `provider-${n}`, '--transport', 'tcp'];
  if (load === 'ssd') flags.push('--disk', `${join(dir, 'disk')}:${DISK_BYTES}`);
  let relay: Relay | undefined;
  if (relayed) {
    const port = await freePort();
    const prefix = relayed === 'data' ? '--data-' : '--';
    relay = await Relay.start(port);
    flags.push(`${prefix}listen`, `127.0.0.1:${port}`, `${prefix}advertise`, relay.address);
    if (relayed === 'control') flags.push('--data-advertise', '127.0.0.1');
  }
  try {
    const { pid } = await cluster.startProvider(master, MEMORY_BYTES, flags, dir);
    return { pid, dir, relay };
  } catch (error) {
    relay?.close();
    throw error;
  }
}

/** Put new keys of 1 MiB, each as soon as its last put has ended. */
class Writers {
  stored = 0;
  failed = 0;
  private lastKey = 0;
  private stopped = false;
  private readonly running: Promise<void>[];

  constructor(store: Store, load: Load) {
    const bytes = randomFillSync(Buffer.allocUnsafeSlow(MiB));
    const flush = load === 'flush' ? 'eager' : 'none';
    this.running = Array.from({ length: WRITERS }, async () => {
      while (!this.stopped) {
        await store.put(`paths/${++this.lastKey}`, bytes, { flush }).then(
          () => this.stored++,
          () => this.failed++,
        );
      }
    });
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.running);
  }
}
