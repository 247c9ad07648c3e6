// `torte bench transfers`, the default scenario: puts and gets by size and transport, beside what the
// machine does without Torte.

import { constants } from 'node:buffer';
import { availableParallelism, cpus, hostname } from 'node:os';
import { connect, type ConnectOptions } from '../../packages/client';
import type { Transport } from '../../packages/engine/transfer';
import { TorteError } from '../../packages/runtime/errors';
import { formatSize, GiB, KiB, MiB } from '../../packages/runtime/sizes';
import { measureMemcpy, measureRawTcp } from '../harness/baselines';
import { withBenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { measurePutGet, type Clients } from '../harness/put-get';
import { formatReport, type Report, type TransferRow } from './transfers-report';
import { poolBytes, WorkingSet } from '../harness/working-set';

const DEFAULT_SIZES = [16 * KiB, 128 * KiB, MiB, 16 * MiB];

export async function benchTransfers(options: BenchOptions, signal: AbortSignal) {
  try {
    const report = await measure(options, signal);
    return { report, text: formatReport(report) };
  } finally {
    showProgress('');
  }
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
