// Cache mode on real processes.

import { ChurnLoad } from '../../bench/scenarios/churn-load';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, payload, until, withCluster, type Store } from '../testing';

const master = { flags: ['--evict', 'lru'] };

async function fill(store: Store, prefix: string, count: number, options = {}): Promise<void> {
  for (let n = 0; n < count; n++) await store.put(`${prefix}${n}`, payload(n, MiB), options);
}

test('ten times the pool from several clients fails no put, and keeps it 85% used', () =>
  withCluster({ master, providers: 2, memory: '192MiB' }, async (cluster) => {
    const transports = ['shm', 'tcp', 'shm'] as const;
    const clients = await Promise.all(
      transports.map((each) => cluster.connect({ transports: [each] })),
    );
    const load = new ChurnLoad(clients);
    await load.write(2 * 384 * MiB);
    for (let round = 0; round < 8; round++) {
      // The reads race with the eviction of what they read.
      await Promise.all([load.write(384 * MiB), round % 4 === 0 && load.verify()]);
      expect(await load.utilisation()).toBeGreaterThanOrEqual(0.85);
    }
    expect(await load.verify()).toBeGreaterThan(100);
  }));

test('objects move between tiers intact, and only unevictable ones make the pool FULL', () =>
  withCluster(
    { master, providers: [{ memory: '16MiB', flags: ['--disk', 'disk:32MiB'] }] },
    async (cluster) => {
      const store = await cluster.connect();
      const copies = async (key: string) => {
        const stat = await store.stat(key);
        return `${stat?.dramReplicated} in DRAM, ${stat?.nvmeofReplicated} on SSD`;
      };
      await fill(store, 'k', 30);
      await until(async () => (await copies('k0')) === '0 in DRAM, 1 on SSD');
      expectBytes((await store.get('k0'))?.data, payload(0, MiB));
      await until(async () => (await copies('k0')) === '1 in DRAM, 0 on SSD');
      expectBytes((await store.get('k0'))?.data, payload(0, MiB));
      expect((await store.status()).cache).toMatchObject({
        ssdHits: 1,
        dramHits: 1,
        promotions: 1,
        evictions: 0,
      });

      expect(await store.exists(['k1'])).toEqual([true]);
      await fill(store, 'later', 50);
      expect(await store.get('k2')).toBeNull();
      expectBytes((await store.get('k1'))?.data, payload(1, MiB));

      await fill(store, 'kept', 16, { evictable: false });
      await expectFailure(store.put('more', payload(0, MiB), { timeoutMs: 4000 }), 'FULL');
      for (let n = 0; n < 16; n++)
        expectBytes((await store.get(`kept${n}`))?.data, payload(n, MiB));
    },
  ));

test('a stream that says it is larger than the pool evicts nothing', () =>
  withCluster({ master, memory: '32MiB' }, async (cluster) => {
    const store = await cluster.connect();
    await fill(store, 'k', 30);
    const put = store.putStream('huge', [Buffer.alloc(48 * MiB)], { expectedBytes: 48 * MiB });
    await expectFailure(put, 'FULL');
    expect(await store.status()).toMatchObject({ objects: 30, cache: { evictions: 0 } });
  }));

test('the command line sets and shows expiry and use, and expiry survives a restart', () =>
  withCluster({}, async (cluster) => {
    const store = await cluster.connect();
    const startMs = Date.now();
    const put = await cluster.cli(['put', 'k', '-', '--ttl', '1h', '--unevictable'], {
      input: 'value',
    });
    expect(put.code).toBe(0);
    await store.get('k');
    await store.get('absent');
    const [stat, ls, status, zero] = await Promise.all([
      cluster.cli(['stat', 'k']),
      cluster.cli(['ls', '--json']),
      cluster.cli(['status']),
      cluster.cli(['put', 'k', '-', '--ttl', '0s']),
    ]);
    expect(stat.stdout).toMatch(/expires +\d{4}-.*\nevictable +no/);
    const [listed] = JSON.parse(ls.stdout) as { useCount: number; lastAccessMs: number }[];
    expect(listed.useCount).toBe(1);
    expect(listed.lastAccessMs).toBeGreaterThanOrEqual(startMs);
    expect(status.stdout).toMatch(/hits +1 DRAM, 0 SSD.*\nmisses +1/);
    expect(zero.code).toBe(2);

    const before = await store.stat('k');
    expect(before?.expiresAtMs).toBeGreaterThanOrEqual(startMs + 3_600_000);
    await store.put('brief', payload(1, KiB), { ttlMs: 1000 });
    await cluster.master.kill();
    await cluster.master.start();
    await until(async () => (await store.get('brief')) === null);
    expect(await store.stat('k')).toMatchObject({
      expiresAtMs: before?.expiresAtMs,
      evictable: false,
    });
  }));
