// `torte bench keep-shm`: how long a provider that kept its memory takes to serve again, from the
// start of its process to a running client's first get. Afterwards every object is verified.

import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Store } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { formatSize, GiB, MiB } from '../../packages/runtime/sizes';
import { withBenchCluster, type BenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { median, passes } from '../harness/measure';

const OBJECT_BYTES = MiB;
const POLL_MS = 5;
const PATIENCE_MS = 30_000;

export async function benchKeepShm(options: BenchOptions, signal: AbortSignal) {
  const { workingSetBytes = 4 * GiB } = options;
  if (options.master !== undefined || options.sizes || options.transports) {
    throw new TorteError(
      'INVALID',
      'the keep-shm scenario restarts a provider of its own, full of objects of 1 MiB: ' +
        'leave out --master, --sizes and --transport',
    );
  }
  const shmDir = mkdtempSync('/dev/shm/torte-bench-');
  try {
    const runs = await withBenchCluster((c) => measure(c, shmDir, workingSetBytes, signal));
    const firstGetMs = Math.round(median(runs));
    return {
      report: { version: 1, workingSetBytes, firstGetMs },
      text: `${formatSize(workingSetBytes)} kept: first get ${firstGetMs} ms after process start`,
    };
  } finally {
    rmSync(shmDir, { recursive: true, force: true });
  }
}

async function measure(cluster: BenchCluster, shmDir: string, bytes: number, signal: AbortSignal) {
  const { address } = await cluster.startMaster();
  const flags = ['--name', 'kept', '--keep-shm', '--shm-dir', shmDir];
  const start = () => cluster.startProvider(address, bytes + 64 * MiB, flags);
  const data = randomBytes(OBJECT_BYTES);
  const objectAt = (index: number) => (data.writeUInt32LE(index), data);
  const count = Math.floor(bytes / OBJECT_BYTES);
  let provider = await start();
  const store = await connect({ master: address });
  try {
    for (let i = 0; i < count; i++) {
      signal.throwIfAborted();
      await store.put(`${i}`, objectAt(i));
    }
    const runs = await passes(async () => {
      await provider.kill('SIGTERM');
      const startMs = performance.now();
      const [restarted, servedMs] = await Promise.all([start(), firstGet(store, signal)]);
      provider = restarted;
      return servedMs - startMs;
    });
    for (let i = 0; i < count; i++) {
      signal.throwIfAborted();
      if ((await store.get(`${i}`))?.data.equals(objectAt(i))) continue;
      throw new TorteError('CORRUPT', `object ${i} did not come back from kept memory`);
    }
    return runs;
  } finally {
    await store.close();
  }
}

/** Resolves with the time at which a get succeeded. */
async function firstGet(store: Store, signal: AbortSignal): Promise<number> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  while (performance.now() < deadlineMs) {
    // A get that began too early would add its own back-off to the figure.
    const readable = (await store.stat('0'))?.dramReplicated;
    if (readable && (await store.get('0').catch(() => null))) return performance.now();
    await sleep(POLL_MS, undefined, { signal });
  }
  throw new TorteError('TIMEOUT', 'the restarted provider did not serve its kept memory');
}
