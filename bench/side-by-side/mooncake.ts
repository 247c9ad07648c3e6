// Mooncake Store: its master, a storage process and a client.

import { join } from 'node:path';
import { freePort } from '../harness/free-port';
import { poolBytes } from '../harness/working-set';
import type { MeasuredStore, Defer } from './measured-store';
import { driven, driverArguments } from './driver';
import { startPeer } from './peer-process';

export const MOONCAKE_RELEASE = '0.3.13.post1';
const DRIVER = driverArguments('mooncake_driver.py');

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
): Promise<MeasuredStore> {
  const start = (program: string, ...args: string[]) =>
    startPeer([join(bin, program), ...args], defer, signal, { ...TUNING, ...process.env });
  const port = `${await freePort()}`;
  const master = start('mooncake_master', `--rpc_port=${port}`, '--enable_metric_reporting=false');
  const masterEnded = (async (): Promise<never> => {
    for (;;) await master.read(Infinity);
  })();
  const storage = start('python', ...DRIVER, 'storage', port, `${poolBytes(workingSetBytes)}`);
  const client = start('python', ...DRIVER, 'client', port, `${workingSetBytes}`);
  await Promise.race([masterEnded, Promise.all([storage.read(), client.read()])]);
  return driven(client, MOONCAKE_RELEASE);
}
