// Mooncake Store: its master, a storage process and a client.

import { join } from 'node:path';
import { TorteError } from '../../packages/runtime/errors';
import { freePort } from '../harness/free-port';
import type { Defer } from './measured-store';
import { driverArguments, driverOf, type Driver } from './driver';
import { startPeer } from './peer-process';

export const MOONCAKE_RELEASE = '0.3.13.post1';
const DRIVER = driverArguments('mooncake_driver.py');

/** The same variables in the caller's environment win. */
const TUNING = {
  MC_TCP_ENABLE_CONNECTION_POOL: '1',
  // Bytes in one socket call, as for raw TCP. Its default is 64 KiB.
  MC_TCP_SLICE_SIZE: '1048576',
  // Each piece of a scattered page is a transfer. By default a batch of 32 × 80 overflows the queue, and hangs.
  MC_TCP_MAX_QUEUED_TRANSFERS_PER_PEER: '16384',
  // Its segment comes from malloc. This puts it on huge pages without any being reserved.
  GLIBC_TUNABLES: 'glibc.malloc.hugetlb=1',
  GLOG_minloglevel: '1',
};

interface Setting {
  bin: string;
  poolBytes: number;
  workingSetBytes: number;
  masterFlags?: string[];
}

async function evictedObjects(metricsPort: number, signal: AbortSignal): Promise<number> {
  const response = await fetch(`http://127.0.0.1:${metricsPort}/metrics`, { signal });
  const count = /^master_evicted_key_count (\d+)/m.exec(await response.text());
  if (!count) throw new TorteError('UNAVAILABLE', 'its master does not count evictions');
  return Number(count[1]);
}

/** It listens on every address: call this only where loopback is all there is. */
export async function startMooncake(
  { bin, poolBytes, workingSetBytes, masterFlags = [] }: Setting,
  defer: Defer,
  signal: AbortSignal,
): Promise<{ driver: Driver; evictions: () => Promise<number> }> {
  const start = (program: string, ...args: string[]) =>
    startPeer([join(bin, program), ...args], defer, signal, { ...TUNING, ...process.env });
  const port = `${await freePort()}`;
  const metricsPort = await freePort();
  const ports = [`--rpc_port=${port}`, `--metrics_port=${metricsPort}`];
  const master = start(
    'mooncake_master',
    ...ports,
    '--enable_metric_reporting=false',
    ...masterFlags,
  );
  const masterEnded = (async (): Promise<never> => {
    for (;;) await master.read(Infinity);
  })();
  const storage = start('python', ...DRIVER, 'storage', port, `${poolBytes}`);
  const client = start('python', ...DRIVER, 'client', port, `${workingSetBytes}`);
  await Promise.race([masterEnded, Promise.all([storage.read(), client.read()])]);
  return {
    driver: driverOf(client, MOONCAKE_RELEASE),
    evictions: () => evictedObjects(metricsPort, signal),
  };
}
