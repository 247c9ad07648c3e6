// `torte bench churn`: the put rate of a cache that is full, beside that of the same pool when empty.

import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '../../packages/runtime/usage-error';
import { connect, type Store } from '../../packages/client';
import { formatSize, MiB } from '../../packages/runtime/sizes';
import { ChurnLoad } from './churn-load';
import { withBenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { median, passes } from '../harness/measure';
import { formatTable } from '../harness/table';

const [CLIENTS, PROVIDERS] = [4, 2];
const POOLS_WRITTEN = 10;
/** How much of an empty pool is filled: little enough that nothing is evicted. */
const EMPTY_FILL = 0.7;
const LEAST_POOL_BYTES = 128 * MiB;
const SAMPLE_MS = 50;
const TARGETS = { rateRatio: 0.8, utilisation: 0.85 };

type Report = Awaited<ReturnType<typeof measure>>;

export async function benchChurn(
  { master, transports, workingSetBytes: poolBytes = 512 * MiB }: BenchOptions,
  signal: AbortSignal,
): Promise<{ report: Report; text: string }> {
  if (master !== undefined) {
    throw new UsageError(
      'churn evicts all that a pool holds, so it starts its own: leave out --master',
    );
  }
  if (poolBytes < LEAST_POOL_BYTES) {
    throw new UsageError(`churn needs a --working-set of ${formatSize(LEAST_POOL_BYTES)} or more`);
  }
  return withBenchCluster(async (cluster) => {
    const { address } = await cluster.startMaster(['--evict', 'lru']);
    for (let n = 0; n < PROVIDERS; n++) {
      await cluster.startProvider(address, Math.floor(poolBytes / PROVIDERS), ['--name', `p${n}`]);
    }
    const clients: Store[] = [];
    try {
      while (clients.length < CLIENTS) clients.push(await connect({ master: address, transports }));
      const report = await measure(new ChurnLoad(clients), poolBytes, signal);
      return { report, text: format(report) };
    } finally {
      await Promise.all(clients.map((store) => store.close()));
    }
  });
}

async function measure(load: ChurnLoad, poolBytes: number, signal: AbortSignal) {
  // Every client first maps every page, so that neither rate pays for that.
  await load.write(2 * poolBytes, signal);
  const empty = await passes(async () => {
    await load.deleteAll();
    return (await load.write(poolBytes * EMPTY_FILL, signal)).bytesPerSecond;
  });
  await load.write(poolBytes, signal);

  const samples: number[] = [];
  const writing = load.write(POOLS_WRITTEN * poolBytes, signal);
  const ended = writing.then(
    () => true,
    () => true,
  );
  do samples.push(await load.utilisation());
  while (!(await Promise.race([ended, sleep(SAMPLE_MS, false)])));
  const full = (await writing).bytesPerSecond;
  return {
    version: 1,
    poolBytes,
    emptyGbPerSecond: median(empty) / 1e9,
    fullGbPerSecond: full / 1e9,
    rateRatio: full / median(empty),
    medianUtilisation: median(samples),
    leastUtilisation: Math.min(...samples),
    verifiedObjects: await load.verify(),
    targets: TARGETS,
  };
}

function format(report: Report): string {
  const percent = (share: number): string => `${(share * 100).toFixed(1)}%`;
  const rows = [
    ['put GB/s, empty pool', report.emptyGbPerSecond.toFixed(2), ''],
    ['put GB/s, full pool', report.fullGbPerSecond.toFixed(2), ''],
    ['full against empty', percent(report.rateRatio), percent(TARGETS.rateRatio)],
    ['pool used, median', percent(report.medianUtilisation), ''],
    ['pool used, least', percent(report.leastUtilisation), percent(TARGETS.utilisation)],
  ];
  const table = formatTable<string[]>(
    [
      { heading: '', cell: (row) => row[0], text: true },
      { heading: 'measured', cell: (row) => row[1] },
      { heading: 'target', cell: (row) => row[2] },
    ],
    rows,
  );
  return (
    `${CLIENTS} clients put ${POOLS_WRITTEN} times a pool of ${formatSize(report.poolBytes)}, ` +
    `in mixed sizes, under --evict lru\n\n${table}\n\n` +
    `No put failed, and the ${report.verifiedObjects} objects left read back as they were put.`
  );
}
