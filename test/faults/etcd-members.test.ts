// Masters on an etcd of three members, which loses one or meets its quota.

import { systemClock, type Clock } from '../../packages/runtime/clock';
import { connectEtcd } from '../../services/master/etcd/etcd-grpc';
import { ABANDONED_AFTER_MS } from '../../services/master/etcd/reclaim-turns';
import { payload, until, withCluster, type Cluster } from '../testing';
import { startChains } from '../testing/put-chains';
import { startEtcd, type TestEtcd } from '../testing/third-party/etcd';

const ignore = () => undefined;
const log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
const put = (key: string, bytes = 1) => ({ onSuccess: [{ put: key, value: payload(1, bytes) }] });

describe.each(['kill', 'freeze'] as const)(
  'no operation fails, and the leader stays, on a %s',
  (fault) => {
    test.each([
      ['leader', 'uses'],
      ['leader', 'does not use'],
      ['follower', 'uses'],
      ['follower', 'does not use'],
    ])("of etcd's %s, which the Master %s", (role, use) =>
      withCluster({ master: false }, async (cluster) => {
        const etcd = await startEtcd(cluster, 3);
        const leader = await etcd.leader();
        const victim = etcd.members.find((member) => (member === leader) === (role === 'leader'))!;
        // A Master uses the first member in its list until a call fails.
        const order = etcd.members.filter((member) => member !== victim);
        order.splice(use === 'uses' ? 0 : 1, 0, victim);
        const urls = order.map(({ address }) => `http://${address}`).join(',');
        const flags = ['--etcd', urls, '--election-lease', '4s'];
        const first = await cluster.addMaster({ flags });
        await Promise.all([cluster.addMaster({ flags }), cluster.addProvider()]);
        const store = await cluster.connect();
        const term = () =>
          order
            .find((m) => m !== victim)!
            .client.get('/torte/state/leader')
            .string();
        const before = await term();
        const chains = startChains(store);
        await chains.advance(20);

        await victim[fault]();
        const leaseOverMs = performance.now() + 4000;
        while (performance.now() < leaseOverMs) await chains.advance(20);
        expect(await term()).toBe(before);
        // The standby has only what etcd kept.
        await first.kill('SIGTERM');
        victim.resume();
        await chains.advance(20);
        await chains.verify();
      }),
    );
  },
);

async function connect(cluster: Cluster, urls: string[], prefix: string, clock?: Clock) {
  const client = await connectEtcd({ urls, prefix }, log, clock);
  cluster.onStop(() => client.close());
  return client;
}

async function raiseAlarm({ members }: TestEtcd, id?: string): Promise<void> {
  const { maintenance } = members[0].client;
  const memberID = id ?? (await maintenance.status()).leader;
  await maintenance.alarm({ action: 'Activate', memberID, alarm: 'Nospace' });
}

test('Masters of any prefix that meet the quota together defragment one member at a time', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster, 3);
    const urls = etcd.urls.split(',');
    const masters = await Promise.all(
      [0, 1, 2, 0].map((at, n) =>
        connect(cluster, [...urls.slice(at), ...urls.slice(0, at)], `/${n}/`),
      ),
    );
    for (let n = 0; n < 8; n++) await until(() => masters[n % 4].transact(put(`${n}`, 2 ** 20)));
    await raiseAlarm(etcd);
    await expect(masters[0].transact(put('k'))).rejects.toMatchObject({ full: true });

    await Promise.all(masters.map((master) => until(() => master.reclaimSpace())));
    expect((await masters[0].transact(put('k'))).succeeded).toBe(true);
    await until(() => etcd.members.every((member) => member.defragmentations().length > 0));
    const spans = etcd.members.flatMap((member) => member.defragmentations());
    spans.sort((a, b) => a.fromMs - b.fromMs);
    for (let n = 1; n < spans.length; n++)
      expect(spans[n].fromMs).toBeGreaterThanOrEqual(spans[n - 1].toMs);
  }));

test("a dead Master's turn is waited out, and a member that is down is passed over", () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster, 3);
    let skippedMs = 0;
    const clock = Object.create(systemClock) as Clock;
    clock.nowMs = () => systemClock.nowMs() + skippedMs;
    const master = await connect(cluster, etcd.urls.split(','), '/torte/', clock);
    await raiseAlarm(etcd);
    await raiseAlarm(etcd, String(0x746f7274_00000001n));
    expect(await master.reclaimSpace()).toBe(false);
    expect(etcd.members.flatMap((member) => member.defragmentations())).toEqual([]);

    const [down, ...rest] = etcd.members;
    await down.kill();
    skippedMs = ABANDONED_AFTER_MS + 1;
    await until(() => master.reclaimSpace());
    expect((await master.transact(put('k'))).succeeded).toBe(true);
    await until(() => rest.every((member) => member.defragmentations().length > 0));
  }));
