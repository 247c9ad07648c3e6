// `torte bench`: puts and gets by size and transport, beside what the machine does without Torte.
// However it ends, it deletes the keys that it wrote and stops the servers that it started.

import { constants } from 'node:buffer';
import { availableParallelism, cpus, hostname } from 'node:os';
import { dieBy, stopSignal } from '../packages/cli/stop-signal';
import { UsageError } from '../packages/cli/usage-error';
import { connect, type ConnectOptions } from '../packages/client';
import type { Transport } from '../packages/engine/transfer';
import { TorteError } from '../packages/protocol/errors';
import { formatSize, GiB, KiB, MiB } from '../packages/protocol/sizes';
import { measureMemcpy, measureRawTcp } from './baselines';
import { benchChurn } from './churn';
import { withBenchCluster } from './cluster';
import { benchFailover } from './failover';
import { benchKeepShm } from './keep-shm';
import { benchMaster } from './master';
import { measurePutGet, type Clients } from './put-get';
import { benchRepair } from './repair';
import { formatReport, type Report, type TransferRow } from './report';
import { benchRestart } from './restart';
import { benchScale } from './scale';
import { benchSsd } from './ssd';
import { benchTrace } from './trace';
import { poolBytes, WorkingSet } from './working-set';

export interface BenchOptions {
  /** Default: transfers. */
  scenario?: string;
  /** Without it, a Master and a provider are started for the run. */
  master?: string;
  /** For that Master. */
  credentials?: Pick<ConnectOptions, 'token' | 'tokenFile' | 'tls'>;
  transports?: readonly Transport[];
  sizes?: number[];
  workingSetBytes?: number;
  objects?: number;
  clients?: number;
  etcd?: string[];
  backing?: string;
  /** The trace to replay, and the cache to replay it against. */
  file?: string;
  capacity?: number;
  blockBytes?: number;
  evict?: string;
  json: boolean;
}

const DEFAULT_SIZES = [16 * KiB, 128 * KiB, MiB, 16 * MiB];

/** Resolves with a report for --json, and the same as text. */
type Scenario = (
  options: BenchOptions,
  signal: AbortSignal,
) => Promise<{ report: object; text: string }>;

const SCENARIOS: Record<string, Scenario> = {
  async transfers(options, signal) {
    const report = await measure(options, signal);
    return { report, text: formatReport(report) };
  },
  ssd: benchSsd,
  trace: benchTrace,
  repair: benchRepair,
  'keep-shm': benchKeepShm,
  restart: benchRestart,
  failover: benchFailover,
  churn: benchChurn,
  scale: benchScale,
  master: benchMaster,
  // The AWS SDK is slow to load.
  flush: async (options, signal) => (await import('./flush.js')).benchFlush(options, signal),
};

export async function runBench(options: BenchOptions): Promise<void> {
  const { scenario = 'transfers' } = options;
  if (!Object.hasOwn(SCENARIOS, scenario)) {
    const known = Object.keys(SCENARIOS).join(', ');
    throw new UsageError(`${JSON.stringify(scenario)} is not a scenario: choose from ${known}`);
  }
  if (options.file !== undefined && scenario !== 'trace')
    throw new UsageError(`only the trace scenario takes a file: run "torte bench ${scenario}"`);
  const stop = stopSignal();
  try {
    const { report, text } = await SCENARIOS[scenario](options, stop);
    process.stdout.write(`${options.json ? JSON.stringify(report) : text}\n`);
  } catch (error) {
    if (!stop.aborted) throw error;
  } finally {
    showProgress('');
  }
  if (stop.aborted) dieBy(stop.reason as NodeJS.Signals);
}

async function measure(options: BenchOptions, signal: AbortSignal): Promise<Report> {
  const { master, workingSetBytes = GiB } = options;
  const sizes = options.sizes ?? DEFAULT_SIZES.filter((size) => size <= workingSetBytes);
  check(options, sizes, workingSetBytes);
  const given = master === undefined ? undefined : { master, ...options.credentials };
  const transports = options.transports ?? (await defaultTransports(given));

  const transfers: TransferRow[] = [];
  for (const transport of transports) {
    await withClients(given, transport, poolBytes(workingSetBytes), async (clients) => {
      const workingSet = new WorkingSet(
        clients.writer.alloc(workingSetBytes),
        clients.reader.alloc(workingSetBytes),
      );
      for (const sizeBytes of sizes) {
        showProgress(`measuring ${formatSize(sizeBytes)} over ${transport}`);
        const slots = workingSet.slots(sizeBytes);
        const figures = await measurePutGet(clients, slots, signal);
        const memcpyGbPerSecond = await measureMemcpy(slots);
        transfers.push({ transport, sizeBytes, ...figures, memcpyGbPerSecond });
      }
    });
  }

  showProgress('measuring raw TCP');
  const rawTcp = transports.includes('tcp') ? await measureRawTcp(workingSetBytes, signal) : [];
  const cpu = cpus().at(0)?.model ?? process.arch;
  const machine = { cpu, cores: availableParallelism(), node: process.versions.node };
  return { version: 1, machine, workingSetBytes, transfers, rawTcp };
}

function check({ master, transports }: BenchOptions, sizes: number[], workingSetBytes: number) {
  const refuse = (message: string): never => {
    throw new TorteError('INVALID', message);
  };
  if (workingSetBytes < MiB || workingSetBytes > constants.MAX_LENGTH) {
    refuse(`the working set must be from 1 MiB to ${formatSize(constants.MAX_LENGTH)}`);
  }
  for (const size of sizes.filter((bytes) => bytes < 1 || bytes > workingSetBytes)) {
    refuse(
      `objects of ${formatSize(size)} cannot fill a working set of ` +
        `${formatSize(workingSetBytes)}: change --sizes or --working-set`,
    );
  }
  if (master !== undefined && transports?.includes('local')) {
    refuse('the local transport is measured on a cluster of its own: leave out --master');
  }
}

/** Shared memory is measured only where it reaches every provider. */
async function defaultTransports(cluster: ConnectOptions | undefined): Promise<Transport[]> {
  if (!cluster) return ['shm', 'tcp'];
  const store = await connect(cluster);
  const { providers } = await store.status().finally(() => store.close());
  return providers.every(({ host }) => host === hostname()) ? ['shm', 'tcp'] : ['tcp'];
}

async function withClients(
  given: ConnectOptions | undefined,
  transport: Transport,
  memoryBytes: number,
  body: (clients: Clients) => Promise<void>,
): Promise<void> {
  if (!given) {
    return withBenchCluster(async (cluster) => {
      const { address } = await cluster.startMaster();
      if (transport !== 'local') await cluster.startProvider(address, memoryBytes);
      await withClients({ master: address }, transport, memoryBytes, body);
    });
  }
  // Only the client that lends a segment reaches it locally, so that one both writes and reads.
  const lends = transport === 'local';
  const settings = { ...given, transports: [transport] };
  const writer = await connect(lends ? { ...settings, segment: `${memoryBytes}` } : settings);
  let reader = writer;
  try {
    if (!lends) reader = await connect(settings);
    await body({ writer, reader });
  } finally {
    await Promise.all([...new Set([writer, reader])].map((store) => store.close()));
  }
}

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}
