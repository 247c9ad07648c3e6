import { systemClock } from '../../packages/runtime/clock';
import type { JournalRecord } from '../../packages/protocol/messages';
import { Metadata } from '../../services/master/core/index/metadata';
import { EtcdFailure, type Etcd, type Transaction } from '../../services/master/etcd/etcd';
import { connectEtcd } from '../../services/master/etcd/etcd-grpc';
import { Follower } from '../../services/master/etcd/follower';
import { join } from '../../services/master/etcd/identity';
import { Layout } from '../../services/master/etcd/layout';
import { SnapshotStore } from '../../services/master/etcd/snapshot-store';
import { trimPoint } from '../../services/master/etcd/trimming';
import { openDirectory } from '../../services/master/journal/disk-system';
import { EtcdJournal } from '../../services/master/journal/journal-etcd';
import { expectBytes, payload, until, withCluster, type Cluster } from '../testing';
import { startEtcd } from '../testing/third-party/etcd';

const MiB = 2 ** 20;
const ignore = () => undefined;
const log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
const retired = (id: number, bytes: number): JournalRecord[] => [
  { retired: { id, version: 1, blocks: payload(id, bytes) } },
];

async function setUp(cluster: Cluster) {
  const server = await startEtcd(cluster);
  const etcd = await connectEtcd({ urls: [server.urls], prefix: '/torte/' }, log);
  const disk = openDirectory(`${cluster.dir}/master`);
  cluster.onStop(() => [etcd.close(), disk.close()]);
  const layout = new Layout('/torte/');
  const clusterId = await join(etcd, layout, disk, 'a'.repeat(32));
  const parts = { etcd, layout, disk, clusterId, clock: systemClock, log };
  let term = 0;
  return {
    ...parts,
    server,
    /** Deposes the leader before it. */
    async lead(head: number, transact = (sent: Transaction) => etcd.transact(sent)) {
      const guard = { key: layout.leader, value: Buffer.from(`${++term}`) };
      await etcd.transact({ onSuccess: [{ put: guard.key, value: guard.value }] });
      let holds = true;
      const lease = { holds: () => holds, end: () => void (holds = false) };
      cluster.onStop(lease.end);
      const through = Object.assign(Object.create(etcd) as Etcd, { transact });
      const own = { etcd: through, lease, guards: [guard], committed: ignore };
      return { journal: new EtcdJournal({ ...parts, ...own }, head), lease };
    },
    async replay() {
      const snapshots = new SnapshotStore({ ...parts, snapshotAfterBytes: Infinity });
      const follower = await Follower.start({ ...parts, snapshots }, new Metadata(1));
      while ((await follower.readPage()).progress === 'behind');
      return follower;
    },
  };
}

test('a group of any size is written whole and once, or not at all', () =>
  withCluster({ master: false }, async (cluster) => {
    const { etcd, layout, ...test } = await setUp(cluster);
    let [calls, deposeAt] = [0, Infinity];
    const first = await test.lead(0, async (sent) => {
      if (++calls === deposeAt)
        await etcd.transact({ onSuccess: [{ remove: { key: layout.leader } }] });
      const outcome = await etcd.transact(sent);
      if (calls === 1 || calls === 6) throw new EtcdFailure('the answer was lost');
      return outcome;
    });
    first.journal.append(retired(1, 100));
    first.journal.append(retired(2, 64 * MiB));
    expect(await first.journal.settle()).toBe(2);
    deposeAt = calls + 4;
    first.journal.append(retired(3, 4 * MiB));
    await expect(first.journal.settle()).rejects.toThrow('no longer leads');
    expect((await test.replay()).position).toBe(2);

    const second = await test.lead(2);
    second.journal.append(retired(4, 100));
    second.journal.append(retired(5, 100));
    await second.journal.settle();
    const { metadata } = await test.replay();
    expect([...metadata.retired.keys()]).toEqual([1, 2, 4, 5]);
    expectBytes(metadata.retired.get(2)?.blocks, payload(2, 64 * MiB));

    await etcd.transact({ onSuccess: [{ put: layout.part(1), value: payload(9, 100) }] });
    await expect(test.replay()).rejects.toMatchObject({ code: 'CORRUPT' });
  }));

test('an etcd over its quota leaves no room, until there is something to reclaim', () =>
  withCluster({ master: false }, async (cluster) => {
    const { etcd, server, ...test } = await setUp(cluster);
    const { journal } = await test.lead(0);
    // Filling it up to a quota would leave, now and then, room that defragmenting finds.
    for (let n = 0; n < 3; n++)
      await etcd.transact({ onSuccess: [{ put: `other/${n}`, value: payload(n, MiB) }] });
    await server.members[0].restart(['--quota-backend-bytes', `${2 * MiB}`]);
    journal.append(retired(1, 100));
    await until(() => journal.room === 'none');
    await etcd.transact({ onSuccess: [{ remove: { key: 'other/', end: 'other0' } }] });
    await journal.settle();
    expect(journal.room).toBe('plenty');
    expect([...(await test.replay()).metadata.retired.keys()]).toEqual([1]);
  }));

test('entries are trimmed only below a snapshot that two Masters hold', () => {
  expect(trimPoint(10, 50, [])).toBe(50);
  expect(trimPoint(10, 50, [30])).toBe(30);
  expect(trimPoint(10, 50, [70])).toBe(50);
  expect(trimPoint(10, 50, [0])).toBe(10);
  expect(trimPoint(10, 50, [0, 30])).toBe(30);
});
