// `torte bench restart`: from starting a Master that was killed to a waiting client's first get. The
// time depends on how much journal there is to replay, so it is killed at several points between
// snapshots.

import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { MiB } from '../../packages/runtime/sizes';
import { filesOf } from '../../services/master/journal/frames';
import { withBenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { SyntheticObjects } from '../harness/synthetic-objects';
import { formatTable } from '../harness/table';

const KILLS = 6;
/** A snapshot is due once about a quarter of the objects have been overwritten. */
const OVERWRITTEN_BETWEEN_KILLS = 0.05;

interface Restart {
  snapshotBytes: number;
  journalBytes: number;
  firstGetMs: number;
}

export async function benchRestart(options: BenchOptions, signal: AbortSignal) {
  const { objects = 1_000_000 } = options;
  if (options.master ?? options.sizes ?? options.transports ?? options.workingSetBytes) {
    throw new TorteError(
      'INVALID',
      'the restart scenario kills a Master of its own: ' +
        'leave out --master, --sizes, --transport and --working-set',
    );
  }
  const restarts = await measureRestarts(objects, signal);
  const worstMs = Math.max(...restarts.map(({ firstGetMs }) => firstGetMs));
  const table = formatTable<Restart>(
    [
      { heading: 'snapshot MiB', cell: (row) => (row.snapshotBytes / MiB).toFixed(1) },
      { heading: 'journal MiB', cell: (row) => (row.journalBytes / MiB).toFixed(1) },
      { heading: 'first get ms', cell: (row) => row.firstGetMs.toFixed(0) },
    ],
    restarts,
  );
  const text = `${table}\n\nWith ${objects} objects, the slowest took ${worstMs.toFixed(0)} ms.`;
  return { report: { version: 1, objects, restarts, worstMs }, text };
}

function measureRestarts(count: number, signal: AbortSignal): Promise<Restart[]> {
  return withBenchCluster(async (cluster) => {
    let master = await cluster.startMaster();
    const { address } = master;
    await cluster.startProvider(address, 16 * MiB);
    const store = await connect({ master: address });
    let objects: SyntheticObjects | undefined;
    try {
      objects = await SyntheticObjects.fill(address, count, signal);
      const restarts: Restart[] = [];
      while (restarts.length < KILLS) {
        await objects.put(Math.ceil(count * OVERWRITTEN_BETWEEN_KILLS), signal);
        await master.kill();
        const dir = join(cluster.dir, 'master');
        const [snapshotBytes, journalBytes] = [bytesOf(dir, 'snapshot'), bytesOf(dir, 'journal')];
        const startMs = performance.now();
        [master] = await Promise.all([
          cluster.startMaster(['--listen', address]),
          objects.readOne(store),
        ]);
        restarts.push({ snapshotBytes, journalBytes, firstGetMs: performance.now() - startMs });
        await objects.verify(store);
      }
      return restarts;
    } finally {
      objects?.close();
      await store.close();
    }
  });
}

function bytesOf(dir: string, kind: 'journal' | 'snapshot'): number {
  const files = filesOf(readdirSync(dir), kind);
  return files.reduce((sum, { name }) => sum + statSync(join(dir, name)).size, 0);
}
