// The adapter for a store whose client is in Python: it sends each measurement to driver.py.

import { join } from 'node:path';
import { latencyOf } from '../harness/measure';
import { loadFor, type Pass } from '../harness/put-get';
import { EXISTS_BATCH, EXISTS_BATCHES, EXISTS_KEYS, type MeasuredStore } from './measured-store';
import type { PeerProcess } from './peer-process';
import { ROOT } from './publish';

/** For the interpreter, which is to leave no bytecode among the sources. */
export const driverArguments = (file: string) => ['-B', join(ROOT, 'bench/side-by-side', file)];

export interface Driver {
  release: string;
  /** Calls a method of driver.py or cache_driver.py. */
  call: <T>(method: string, ...args: (number | string | boolean)[]) => Promise<T>;
}

/** Takes a process that has said that it is ready. */
export const driverOf = (peer: PeerProcess, release: string): Driver => ({
  release,
  async call<T>(...request: unknown[]) {
    peer.write(JSON.stringify(request));
    return JSON.parse(await peer.read()) as T;
  },
});

export function driven({ release, call }: Driver): MeasuredStore {
  return {
    release,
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
