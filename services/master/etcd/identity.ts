// Checks that a Master's directory belongs to the cluster in etcd. A directory's snapshots make
// sense only with the journal that follows them, so a directory is tied to one cluster in etcd for
// good, and a mismatch either way is refused.

import { TorteError } from '../../../packages/runtime/errors';
import type { Disk } from '../journal/disk';
import { damaged, filesOf } from '../journal/frames';
import type { Etcd, Row } from './etcd';
import { packCluster, packHead, unpackCluster, type Layout } from './layout';

const MARKER = 'etcd-cluster';
const UNFINISHED = 'etcd-cluster.partial';

/** The id of the cluster in etcd that the directory belongs to. */
export function clusterOf(disk: Disk): string | undefined {
  if (!disk.list().includes(MARKER)) return undefined;
  const file = disk.open(MARKER);
  try {
    const id = /^1 ([0-9a-f]{32})\n$/.exec(file.read(0, Math.min(file.size, 64)).toString())?.[1];
    if (id) return id;
    throw damaged(disk.pathOf(MARKER), 'it names no cluster');
  } finally {
    file.close();
  }
}

export function refuseEtcdDirectory(disk: Disk): void {
  if (clusterOf(disk) === undefined) return;
  throw new TorteError(
    'INVALID',
    `${disk.pathOf('')} belongs to a Master whose journal is in etcd: pass its --etcd, or give ` +
      'an empty --dir to start with an empty index',
  );
}

/** Founds the cluster, as `newId`, if both etcd and the directory are new. Returns its id. */
export async function join(etcd: Etcd, layout: Layout, disk: Disk, newId: string): Promise<string> {
  const known = clusterOf(disk);
  const read = [{ get: { key: layout.cluster } }];
  if (known !== undefined) {
    const { rows } = await etcd.transact({ onSuccess: read });
    checkCluster(rows[0].at(0), known, layout, disk);
    return known;
  }
  if ((['journal', 'snapshot'] as const).some((kind) => filesOf(disk.list(), kind).length > 0)) {
    throw new TorteError(
      'INVALID',
      `${disk.pathOf('')} belongs to a Master that runs without etcd: leave out --etcd to keep ` +
        'its index, or give an empty --dir',
    );
  }
  const { succeeded, rows } = await etcd.transact({
    guards: [{ key: layout.cluster, createRevision: 0 }],
    onSuccess: [
      { put: layout.cluster, value: packCluster(newId) },
      { put: layout.head, value: packHead(0) },
    ],
    onFailure: read,
  });
  const id = succeeded ? newId : unpackCluster(rows[0][0]);
  const file = disk.open(UNFINISHED);
  try {
    file.truncate(0);
    await file.append(Buffer.from(`1 ${id}\n`));
    await file.sync();
  } finally {
    file.close();
  }
  disk.rename(UNFINISHED, MARKER);
  await disk.sync();
  return id;
}

export function checkCluster(row: Row | undefined, id: string, layout: Layout, disk: Disk): void {
  if (row && unpackCluster(row) === id) return;
  const found = row ? 'holds another cluster' : 'is empty, and may have been wiped';
  throw new TorteError(
    'INVALID',
    `${disk.pathOf('')} belongs to a cluster that is not in this etcd, where ${layout.prefix} ` +
      `${found}: check --etcd and --etcd-prefix, or give an empty --dir to ` +
      (row ? 'join that cluster' : 'start with an empty index'),
  );
}
