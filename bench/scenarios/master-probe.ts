// A latency probe for the master scenario: a client in its own thread asks about one key
// repeatedly, and records the longest wait. That includes the Master's queue and the scheduler, so
// it is an upper bound on the Master's pauses.

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { RawSessionClient } from './master-client';

const PROBE_EVERY_MS = 5;
const WARM_UP_PROBES = 50;

interface Target {
  master: string;
  /** This file is there while a snapshot is written. */
  snapshotPath: string;
}

export interface Waits {
  /** Null if no snapshot was seen. */
  inSnapshotMs: number | null;
  otherwiseMs: number;
}

export async function probeDuring(target: Target, body: () => Promise<void>): Promise<Waits> {
  const worker = new Worker(__filename, { workerData: target });
  try {
    await once(worker, 'message');
    const reported = once(worker, 'message') as Promise<[Waits]>;
    const stopped = body().then(() => worker.postMessage('stop'));
    const [[waits]] = await Promise.all([reported, stopped]);
    return waits;
  } finally {
    await worker.terminate();
  }
}

async function probe({ master, snapshotPath }: Target): Promise<void> {
  const client = new RawSessionClient(master);
  const stop = new AbortController();
  parentPort?.once('message', () => stop.abort());
  for (let n = 0; n < WARM_UP_PROBES; n++) await client.exists(1, () => 0);
  parentPort?.postMessage('ready');
  const waits: Waits = { inSnapshotMs: null, otherwiseMs: 0 };
  while (!stop.signal.aborted) {
    const [wasInSnapshot, startMs] = [existsSync(snapshotPath), performance.now()];
    await client.exists(1, () => 0);
    const waitMs = performance.now() - startMs;
    const when = wasInSnapshot || existsSync(snapshotPath) ? 'inSnapshotMs' : 'otherwiseMs';
    waits[when] = Math.max(waits[when] ?? 0, waitMs);
    await sleep(PROBE_EVERY_MS);
  }
  client.close();
  parentPort?.postMessage(waits);
}

if (!isMainThread && require.main === module) void probe(workerData as Target);
