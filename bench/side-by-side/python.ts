// Torte's Python client, run from this checkout's sources.

import { join } from 'node:path';
import type { Defer } from './measured-store';
import { driverArguments, driverOf, type Driver } from './driver';
import { startPeer } from './peer-process';
import { ROOT } from './publish';
import type { Transport } from './results';

export interface PythonClient {
  /** Of a virtual environment that has the client's dependencies. */
  bin: string;
  release: string;
  master: string;
  transport: Transport;
  congestion: string;
  workingSetBytes: number;
}

export async function startPython(
  { bin, release, master, transport, congestion, workingSetBytes }: PythonClient,
  defer: Defer,
  signal: AbortSignal,
): Promise<Driver> {
  const command = [join(bin, 'python'), ...driverArguments('torte_driver.py')];
  const env = { ...process.env, PYTHONPATH: join(ROOT, 'packages/python/src') };
  const args = [master, transport, congestion, `${workingSetBytes}`];
  const driver = startPeer([...command, ...args], defer, signal, env);
  return driverOf(driver, `${release} on CPython ${await driver.read()}`);
}
