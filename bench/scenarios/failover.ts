// `torte bench failover`: from killing the leader to a client's first get from the standby. The time
// depends on how much of the election lease was left, so the lead changes hands several times.

import { join } from 'node:path';
import { connect } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { MiB } from '../../packages/runtime/sizes';
import { withBenchCluster, type BenchCluster } from '../harness/cluster';
import { withEtcd } from '../harness/etcd';
import type { BenchOptions } from './options';
import { SyntheticObjects } from '../harness/synthetic-objects';

const KILLS = 4;
const ELECTION_LEASE_MS = 3000;
const PUTS_BEFORE_KILL = 1000;

export async function benchFailover(options: BenchOptions, signal: AbortSignal) {
  const { objects = 1_000_000 } = options;
  if (options.master ?? options.sizes ?? options.transports ?? options.workingSetBytes) {
    throw new TorteError(
      'INVALID',
      'the failover scenario kills Masters of its own: ' +
        'leave out --master, --sizes, --transport and --working-set',
    );
  }
  const firstGetMs = await withBenchCluster((cluster) =>
    withEtcd(join(cluster.dir, 'etcd'), (url) => measureFailovers(cluster, url, objects, signal)),
  );
  const worstMs = Math.max(...firstGetMs);
  const text =
    `With ${objects} objects and an election lease of ${ELECTION_LEASE_MS} ms, the first get came ` +
    `${firstGetMs.map((ms) => ms.toFixed(0)).join(', ')} ms after the leader was killed.`;
  const report = { version: 1, objects, electionLeaseMs: ELECTION_LEASE_MS, firstGetMs, worstMs };
  return { report, text };
}

async function measureFailovers(
  cluster: BenchCluster,
  url: string,
  count: number,
  signal: AbortSignal,
): Promise<number[]> {
  const start = (n: number, listen = '127.0.0.1:0') =>
    cluster.startMaster([
      ...['--dir', join(cluster.dir, `master-${n}`), '--listen', listen],
      ...['--etcd', url, '--election-lease', `${ELECTION_LEASE_MS}ms`],
    ]);
  const masters = [await start(0), await start(1)];
  const master = masters.map(({ address }) => address).join(',');
  await cluster.startProvider(master, 16 * MiB);
  const store = await connect({ master });
  let objects: SyntheticObjects | undefined;
  try {
    objects = await SyntheticObjects.fill(master, count, signal);
    const firstGetMs: number[] = [];
    while (firstGetMs.length < KILLS) {
      await objects.put(PUTS_BEFORE_KILL, signal);
      const { leader } = await store.status();
      const n = masters.findIndex(({ address }) => address === leader);
      const killedMs = performance.now();
      await masters[n].kill();
      await objects.readOne(store);
      firstGetMs.push(performance.now() - killedMs);
      await objects.verify(store);
      masters[n] = await start(n, leader);
    }
    return firstGetMs;
  } finally {
    objects?.close();
    await store.close();
  }
}
