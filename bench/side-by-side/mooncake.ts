// Mooncake Store: its master, a storage process and a client. The client times itself and sends
// raw times, so that the statistics are the same code as for the others.

import { join } from 'node:path';
import { freePort } from '../free-port';
import { latencyOf } from '../measure';
import { loadFor, type Pass } from '../put-get';
import { poolBytes } from '../working-set';
import { EXISTS_BATCH, EXISTS_BATCHES, EXISTS_KEYS, type Contender, type Defer } from './contender';
import { startPeer } from './peer-process';

export const MOONCAKE_RELEASE = '0.3.13.post1';
const DRIVER = join(__dirname, '../../../bench/side-by-side/mooncake_driver.py');

/** The same variables in the caller's environment win. */
const TUNING = {
  MC_TCP_ENABLE_CONNECTION_POOL: '1',
  // Bytes in one socket call, as for raw TCP. Its default is 64 KiB.
  MC_TCP_SLICE_SIZE: '1048576',
  // Its segment comes from malloc. This puts it on huge pages without any being reserved.
  GLIBC_TUNABLES: 'glibc.malloc.hugetlb=1',
  GLOG_minloglevel: '1',
};

/** It listens on every address: call this only where loopback is all there is. */
export async function startMooncake(
  bin: string,
  workingSetBytes: number,
  defer: Defer,
  signal: AbortSignal,
): Promise<Contender> {
  const start = (program: string, ...args: string[]) =>
    startPeer([join(bin, program), ...args], defer, signal, { ...TUNING, ...process.env });
  const port = `${await freePort()}`;
  const master = start('mooncake_master', `--rpc_port=${port}`, '--enable_metric_reporting=false');
  const masterEnded = (async (): Promise<never> => {
    for (;;) await master.read(Infinity);
  })();
  const storage = start('python', DRIVER, 'storage', port, `${poolBytes(workingSetBytes)}`);
  const client = start('python', DRIVER, 'client', port, `${workingSetBytes}`);
  await Promise.race([masterEnded, Promise.all([storage.read(), client.read()])]);

  const call = async <T>(method: string, ...args: number[]): Promise<T> => {
    client.write(JSON.stringify([method, ...args]));
    return JSON.parse(await client.read()) as T;
  };
  return {
    release: MOONCAKE_RELEASE,
    depths: [1, 4],
    batched: (sizeBytes, count, threads) =>
      call('batched', sizeBytes, count, loadFor(sizeBytes).batchSize, threads),
    async alone(sizeBytes, count) {
      const { put, get, repeat } = await call<Pass<number[]>>('alone', sizeBytes, count);
      return { put: latencyOf(put), get: latencyOf(get), repeat: latencyOf(repeat) };
    },
    exists: (threads) => call('exists', EXISTS_KEYS, EXISTS_BATCH, EXISTS_BATCHES, threads),
  };
}
