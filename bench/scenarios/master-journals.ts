// The master scenario's comparison of journals: batched puts of 128 KiB through a real client and
// provider, with the journal in a file and in etcd.

import { randomFillSync, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { connect } from '../../packages/client';
import { messageOf, TorteError } from '../../packages/runtime/errors';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { connectEtcd } from '../../services/master/etcd/etcd-grpc';
import { withBenchCluster } from '../harness/cluster';
import { withEtcd } from '../harness/etcd';
import { SILENT } from '../harness/synthetic-objects';
import { gbPerSecond, median, passes, timeBatches } from '../harness/measure';

const OBJECT_BYTES = 128 * KiB;
const PUTS_PER_PASS = 2048;
const LOAD = { batchSize: 32, batchesInFlight: 4 };
/** Every pass stays in the pool, which keeps room to grant space ahead. */
const POOL_BYTES = 1536 * MiB;

export interface JournalRates {
  fileGbPerSecond: number;
  /** Null if there was no etcd to use. */
  etcdGbPerSecond: number | null;
}

/** Without `etcd` it starts one, if etcd is installed. */
export async function measureJournals(
  etcd: string[] | undefined,
  signal: AbortSignal,
): Promise<JournalRates> {
  const etcdGbPerSecond = await (etcd ? putRateInEtcd(etcd, signal) : putRateInOwnEtcd(signal));
  return { fileGbPerSecond: await putRate([], signal), etcdGbPerSecond };
}

async function putRateInOwnEtcd(signal: AbortSignal): Promise<number | null> {
  let started = false;
  return withBenchCluster(({ dir }) =>
    withEtcd(join(dir, 'etcd'), (url) => {
      started = true;
      return putRate(['--etcd', url], signal);
    }),
  ).catch((error: unknown) => {
    if (started) throw error;
    return null;
  });
}

/** Under a prefix of its own, which it deletes. */
async function putRateInEtcd(urls: string[], signal: AbortSignal): Promise<number> {
  const name = `torte-bench-${randomUUID()}`;
  const etcd = await connectEtcd({ urls, prefix: `${name}/` }, SILENT);
  const removeKeys = () =>
    etcd
      .transact({ onSuccess: [{ remove: { key: `${name}/`, end: `${name}0` } }] })
      .catch((error: unknown) => {
        throw new TorteError('UNAVAILABLE', `${messageOf(error)}: check --etcd`);
      });
  try {
    // A Master would wait for ever for an etcd that is not there.
    await removeKeys();
    const flags = ['--etcd', urls.join(','), '--etcd-prefix', `${name}/`];
    return await putRate(flags, signal).finally(removeKeys);
  } finally {
    etcd.close();
  }
}

function putRate(flags: string[], signal: AbortSignal): Promise<number> {
  return withBenchCluster(async (cluster) => {
    const { address } = await cluster.startMaster(flags);
    await cluster.startProvider(address, POOL_BYTES);
    const store = await connect({ master: address, transports: ['tcp'] });
    try {
      const source = randomFillSync(store.alloc(OBJECT_BYTES));
      let puts = 0;
      const put = () => store.put(`torte-bench/${puts++}`, source);
      const seconds = await passes(() => timeBatches(PUTS_PER_PASS, LOAD, put, signal));
      if (!(await store.get('torte-bench/0'))?.data.equals(source)) {
        throw new TorteError('CORRUPT', 'an object did not read back as it was put');
      }
      return gbPerSecond(PUTS_PER_PASS * OBJECT_BYTES, median(seconds));
    } finally {
      await store.close();
    }
  });
}
