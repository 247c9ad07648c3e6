// `torte bench ssd`: puts and gets of one SSD replica, beside fio on the same file system, which is
// that of TMPDIR. Passes of the two alternate, so that changes in the speed of the disk affect
// both.

import { join } from 'node:path';
import { connect, type Store } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { formatSize, MiB } from '../../packages/runtime/sizes';
import { withBenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { gbPerSecond, median, passes, timeBatches } from '../harness/measure';
import { measureFio } from './ssd-fio';
import { formatTable } from '../harness/table';
import { renew, verify, WorkingSet, type Slot } from '../harness/working-set';

const OBJECT_BYTES = MiB;
const IN_FLIGHT = 32;
const LOAD = { batchSize: 1, batchesInFlight: IN_FLIGHT };
const DEFAULT_WORKING_SET_BYTES = 512 * MiB;

interface SsdRow {
  operation: 'write' | 'read';
  gbPerSecond: number;
  /** Absent if fio is not installed. */
  fioGbPerSecond?: number;
}

export async function benchSsd(options: BenchOptions, signal: AbortSignal) {
  const { workingSetBytes = DEFAULT_WORKING_SET_BYTES, transports = ['tcp'] } = options;
  if (options.master !== undefined || options.sizes || transports.includes('local')) {
    throw new TorteError(
      'INVALID',
      'the ssd scenario moves objects of 1 MiB to a provider of its own: ' +
        'leave out --master, --sizes and --transport local',
    );
  }
  const rows = await withBenchCluster(async (cluster) => {
    const { address } = await cluster.startMaster(['--scrub-rate', '0']);
    const disk = `${join(cluster.dir, 'torte.disk')}:${workingSetBytes + 128 * MiB}`;
    await cluster.startProvider(address, MiB, ['--disk', disk]);
    const store = await connect({ master: address, transports: [...transports] });
    try {
      const set = new WorkingSet(store.alloc(workingSetBytes), store.alloc(workingSetBytes));
      return await compare(store, set.slots(OBJECT_BYTES), cluster.dir, signal);
    } finally {
      await store.close();
    }
  });
  const report = { version: 1, objectBytes: OBJECT_BYTES, workingSetBytes, transports, rows };
  return { report, text: format(rows, workingSetBytes) };
}

async function compare(
  store: Store,
  slots: Slot[],
  dir: string,
  signal: AbortSignal,
): Promise<SsdRow[]> {
  const fileBytes = slots.length * OBJECT_BYTES;
  const job = { dir, fileBytes, blockBytes: OBJECT_BYTES, depth: IN_FLIGHT };
  const time = async (operation: (key: string, slot: Slot) => Promise<unknown>) => {
    const each = (index: number) => operation(`ssd/${index}`, slots[index]);
    return gbPerSecond(fileBytes, await timeBatches(slots.length, LOAD, each, signal));
  };
  const config = { dramReplicas: 0, nvmeofReplicas: 1 };
  const results = await passes(async () => {
    renew(slots);
    const write = await time((key, { source }) => store.put(key, source, config));
    const read = await time((key, { destination }) => store.getInto(key, destination));
    verify(slots);
    await time((key) => store.del(key));
    const fio = {
      write: await measureFio('write', job, signal),
      read: await measureFio('read', job, signal),
    };
    return { write, read, fio };
  });
  return (['write', 'read'] as const).map((operation) => ({
    operation,
    gbPerSecond: median(results.map((result) => result[operation])),
    fioGbPerSecond: median(results.flatMap(({ fio }) => fio[operation] ?? [])),
  }));
}

function format(rows: SsdRow[], workingSetBytes: number): string {
  const share = ({ gbPerSecond: ours, fioGbPerSecond: fio }: SsdRow) =>
    fio ? `${Math.round((100 * ours) / fio)}%` : '-';
  const table = formatTable<SsdRow>(
    [
      { heading: 'SSD', cell: (row) => row.operation, text: true },
      { heading: 'GB/s', cell: (row) => row.gbPerSecond.toFixed(2) },
      { heading: 'fio GB/s', cell: (row) => row.fioGbPerSecond?.toFixed(2) ?? '-' },
      { heading: 'of fio', cell: share },
    ],
    rows,
  );
  const method =
    `${formatSize(workingSetBytes)} in objects of ${formatSize(OBJECT_BYTES)}, ${IN_FLIGHT} in ` +
    'flight, with direct I/O; a write ends on stable storage.';
  return [table, '', method, ...(rows[0].fioGbPerSecond ? [] : ['Install fio to compare.'])].join(
    '\n',
  );
}
