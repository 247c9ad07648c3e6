import { readdirSync } from 'node:fs';
import { startEtcd } from '../testing/third-party/etcd';
import {
  expectBytes,
  expectFailure,
  payload,
  until,
  withCluster,
  type Cluster,
  type Server,
  type Store,
} from '../testing';
import { callRaw, rawClient } from '../testing/clients/raw-grpc';
import { startChains } from '../testing/put-chains';

const MiB = 2 ** 20;
const flagsFor = (urls: string, lease = '2s') => [
  ...['--etcd', urls, '--election-lease', lease],
  ...['--snapshot-after', '32KiB', '--log-level', 'debug'],
];

function call(cluster: Cluster, master: Server, method: 'Sync' | 'Stats'): Promise<Buffer> {
  return callRaw(rawClient(cluster, master.address), `/torte.v1.Master/${method}`, Buffer.alloc(0));
}

function logged(master: Server, text: string): Promise<boolean> {
  return until(() => master.child.stderr.includes(text));
}

async function startPair(cluster: Cluster, flags: string[]): Promise<Server[]> {
  return [await cluster.addMaster({ flags }), await cluster.addMaster({ flags })];
}

async function leaderOf(cluster: Cluster, store: Store): Promise<Server> {
  const { leader } = await store.status();
  return cluster.masters.find(({ address }) => address === leader)!;
}

test.each([1, 3])(
  'killing leaders under load undoes and repeats nothing, on an etcd of %i',
  (size) =>
    withCluster({ master: false }, async (cluster) => {
      const etcd = await startEtcd(cluster, size);
      await startPair(cluster, flagsFor(etcd.urls, size === 1 ? '2s' : '3s'));
      const provider = await cluster.addProvider();
      const store = await cluster.connect();
      const segments = async () =>
        (await store.status()).providers.flatMap((each) => each.segments.map(({ id }) => id));
      const before = await segments();
      const chains = startChains(store);
      if (size === 3) {
        await chains.advance(20);
        await (await etcd.leader()).kill();
        await chains.advance(50);
        expect(cluster.master.child.stderr).not.toContain('not leading: its election lease');
      }
      for (const moment of payload(size, 16).subarray(4, size === 1 ? 7 : 5)) {
        await chains.advance(20 + moment);
        await (await leaderOf(cluster, store)).restart();
      }
      await chains.advance(20);
      await chains.verify();
      expect(provider.child.running).toBe(true);
      expect(await segments()).toEqual(before);
    }),
  90_000,
);

test('a leader resumed after failover answers nothing, commits nothing, and stands by', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const [old, next] = await startPair(cluster, flagsFor(etcd.urls));
    await expect(call(cluster, next, 'Stats')).rejects.toThrow(`the leader is at ${old.address}`);
    await cluster.addProvider();
    const store = await cluster.connect();
    const stranded = await cluster.connect({ master: old.address });
    await store.put('key', payload(1, 100));
    const client = rawClient(cluster, old.address);
    const ask = (method: string) => callRaw(client, `/torte.v1.Master/${method}`, Buffer.alloc(0));
    await ask('Sync');

    await old.freeze();
    const late = Promise.allSettled([ask('Sync'), ask('Stats')]);
    const lateDelete = stranded.del('key').catch(() => 'failed');
    const { version } = await store.put('key', payload(2, 100));
    old.resume();
    expect((await late).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    await logged(old, `the leader is at ${next.address}`);
    await stranded.close({ drainTimeoutMs: 0 });
    expect(await lateDelete).toBe('failed');

    await next.kill('SIGTERM');
    const leader = await etcd.members[0].client.get('/torte/state/leader');
    expect(leader ?? '').not.toContain(next.address);
    const got = await store.get('key');
    expect(got?.version).toBe(version);
    expectBytes(got?.data, payload(2, 100));
    expect(await leaderOf(cluster, store)).toBe(old);
  }));

test('a leader cut off from etcd stops before another starts', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const proxy = await cluster.proxy(etcd.members[0].address);
    const old = await cluster.addMaster({ flags: flagsFor(proxy.address) });
    const next = await cluster.addMaster({ flags: flagsFor(etcd.urls) });
    await call(cluster, old, 'Stats');
    proxy.hold('up');
    await until(async () => {
      const leader = await etcd.members[0].client.get('/torte/state/leader');
      return !leader?.includes(old.address);
    });
    await expect(call(cluster, old, 'Stats')).rejects.toThrow('does not lead');
    await until(() => call(cluster, next, 'Sync'));
    proxy.release();
    await logged(old, `the leader is at ${next.address}`);
  }));

test('a read pinned across a failover survives a delete and a refill', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const [old] = await startPair(cluster, flagsFor(etcd.urls));
    const { proxy } = await cluster.addProvider({ proxied: true });
    const writer = await cluster.connect({ transports: ['shm'] });
    const reader = await cluster.connect({ transports: ['tcp'], stallMs: 30_000 });
    await writer.put('pinned', payload(1, MiB));
    await reader.get('pinned');
    proxy!.hold('up');
    const read = reader.get('pinned');
    await until(() => proxy!.heldBytes('up') > 0);

    await old.kill('SIGTERM');
    expect(await writer.del('pinned')).toBe(true);
    const refill = async () => {
      for (let n = 0; n < 100; n++) await writer.put(`fill/${n}`, payload(2 + n, MiB));
    };
    await expectFailure(refill(), 'FULL');
    proxy!.release();
    expectBytes((await read)?.data, payload(1, MiB));
  }));

test('the journal is trimmed, and a late Master fetches a snapshot or else waits', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const { client } = etcd.members[0];
    const flags = flagsFor(etcd.urls);
    const first = await cluster.addMaster({ flags });
    await cluster.addProvider();
    const store = await cluster.connect();
    const chains = startChains(store);
    const head = async () =>
      Number(/"entry":(\d+)/.exec((await client.get('/torte/state/head'))!)![1]);
    await until(async () => (await head()) > 500);
    await chains.verify();
    await until(async () => (await client.getAll().prefix('/torte/journal/').count()) < 150);
    await until(() =>
      client
        .get('/torte/state/head')
        .revision(3)
        .then(
          () => false,
          () => true,
        ),
    );
    const { version } = await store.put('last', payload(1, 100));

    await first.kill('SIGTERM');
    const late = await cluster.addMaster({ flags });
    await expect(call(cluster, late, 'Stats')).rejects.toThrow(/cannot catch up.*led last/);
    await first.start();
    await logged(late, 'fetched a snapshot');
    expect(readdirSync(late.dir).join()).toMatch(/snapshot-\d+/);
    await first.kill('SIGTERM');
    const fresh = await cluster.connect();
    expect((await fresh.stat('last'))?.version).toBe(version);
    expect((await fresh.status()).objects).toBe(5);
  }));

test('a directory is refused anywhere but in its own cluster', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const flags = flagsFor(etcd.urls);
    await expect(cluster.master.restart(flags)).rejects.toThrow('leave out --etcd');
    const master = await cluster.addMaster({ flags });
    const other = await cluster.addMaster({ flags: [...flags, '--etcd-prefix', '/other/'] });
    await expect(other.restart(['--etcd-prefix', '/torte/'])).rejects.toThrow('another cluster');
    await etcd.members[0].client.delete().prefix('/torte/');
    expect((await master.child.exited).code).not.toBe(0);
    expect(master.child.stderr).toContain('may have been wiped');
    const alone = await cluster.cli(['master', '--dir', master.dir, '--listen', '127.0.0.1:0']);
    expect(alone.stderr).toContain('pass its --etcd');
  }));
