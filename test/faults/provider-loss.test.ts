import { KiB, MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectIntact, fillPool, Load, payload, stateOf } from '../testing';
import { TRANSPORTS, until, untilPoolIsEmpty, usedBytes, withCluster } from '../testing';

const QUICK = {
  lease: '2s',
  master: { flags: ['--repair-after', '300ms', '--dram-shard', '64KiB'] },
};

test.each(TRANSPORTS)(
  'over %s, a frozen provider and then a killed one fail nothing, and leave two copies',
  (transport) =>
    withCluster({ ...QUICK, providers: 3 }, async (cluster) => {
      const load = await Load.start(cluster, { transports: [transport] });
      const frozen = await load.busiest(cluster);
      await frozen.freeze();
      await load.untilRepaired(frozen.name);

      frozen.resume();
      await load.until(({ status }) => stateOf(status, frozen.name) === 'alive');
      await load.untilRepaired();

      const killed = await load.busiest(cluster);
      await killed.kill();
      await load.untilRepaired(killed.name);
      await killed.start();
      await load.finish();
    }),
);

test('copies keep to different hosts and zones, so every read outlasts a host', () => {
  const places = [
    ['a', 'west'],
    ['a', 'west'],
    ['b', 'west'],
    ['b', 'west'],
  ];
  const providers = places.map(([host, zone], n) => ({
    name: `${host}${n}`,
    flags: ['--host', host, '--zone', zone],
  }));
  return withCluster({ ...QUICK, providers }, async (cluster) => {
    const load = await Load.start(cluster, { host: 'a', transports: ['tcp'] });
    const hostsOf = (names: string[]) => names.map((name) => name[0]).join('');
    expect(new Set((await load.report()).holders.map(hostsOf))).toEqual(new Set(['ab']));

    await cluster.addProvider({ name: 'c', flags: ['--host', 'c', '--zone', 'east'] });
    const store = await cluster.connect({ host: 'a' });
    const zoned = async (key: string) => {
      await store.put(key, payload(1, 200 * KiB), { dramReplicas: 2 });
      const { providers: holders } = (await store.stat(key))!;
      await store.del(key);
      return hostsOf(holders);
    };
    const keys = Array.from({ length: 12 }, (_, n) => `zoned/${n}`);
    expect(new Set(await Promise.all(keys.map(zoned)))).toEqual(new Set(['ac']));

    await Promise.all(cluster.providers.slice(0, 2).map((provider) => provider.kill()));
    await load.untilRepaired('a0', 'a1');
    expect(new Set((await load.report()).holders.map(hostsOf))).toEqual(new Set(['bc']));
  });
});

test('a lost sole copy reads as missing, and returns with its provider unless it was deleted', () =>
  withCluster({ ...QUICK, lease: '1s' }, async (cluster) => {
    const store = await cluster.connect();
    const { version } = await store.put('kept', payload(1, MiB));
    await store.put('deleted', payload(2, MiB));
    await cluster.providers[0].freeze();
    await until(async () => (await store.status()).objects === 0);
    expect(await store.get('kept')).toBeNull();
    expect(await store.stat('kept')).toBeNull();
    await store.del('deleted');

    cluster.providers[0].resume();
    const back = await until(() => store.get('kept'));
    expect(back.version).toBe(version);
    expectBytes(back.data, payload(1, MiB));
    expect(await store.get('deleted')).toBeNull();
    await until(async () => (await usedBytes(store)) === MiB);
    expect(await store.status()).toMatchObject({ objects: 1, underReplicated: 0 });
  }));

test('plans for a provider that has restarted empty on its port read and write nothing there', () =>
  withCluster({ providers: [{ proxied: true }], memory: '16MiB' }, async (cluster) => {
    const [provider] = cluster.providers;
    const control = await cluster.proxy(cluster.address);
    const other = await cluster.connect({ transports: ['shm'] });
    await other.put('old', payload(1, 4 * MiB));
    const stale = cluster.script(async ({ torte, payload, args: master, say, hear }) => {
      const store = await torte.connect({ master, transports: ['tcp'] });
      say('connected');
      await hear();
      const write = store.put('late', payload(2, 4 * 2 ** 20)).catch(String);
      say(await Promise.all([store.get('old').then((got) => got && 'bytes'), write]));
      await store.close();
    }, control.address);
    await stale.hear();

    control.hold('down');
    stale.say('go');
    await until(
      async () => (await usedBytes(other)) === 8 * MiB && control.heldBytes('down') > 256,
    );
    await stale.freeze();
    const planBytes = control.heldBytes('down');
    await provider.restart();
    const fillers = await fillPool(other, 4 * MiB);

    // The plans arrive, but not the news of the restart that follows them.
    const data = provider.proxy!;
    await until(() => data.openConnections === 1);
    const before = data.connections;
    control.hold('down', planBytes);
    stale.resume();
    await until(() => data.connections > before && data.openConnections <= 1);
    control.release();
    expect(await stale.hear()).toEqual([null, expect.stringMatching(/full/)]);
    await expectIntact(other, fillers);
    await Promise.all(fillers.map(({ key }) => other.del(key)));
    await untilPoolIsEmpty(other);
  }));

test('the objects of a lending client survive its event loop being blocked for three leases', () =>
  withCluster({ ...QUICK, lease: '1s', providers: 0 }, async (cluster) => {
    const lender = cluster.script(async ({ torte, payload, say, hear }) => {
      const store = await torte.connect({ segment: '16MiB', name: 'busy' });
      await store.put('key', payload(1, 65536));
      say('stored');
      await hear();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3200);
      say((await store.get('key'))?.data.equals(payload(1, 65536)));
      await hear();
    }, null);
    await lender.hear();
    const store = await cluster.connect({ transports: ['tcp'] });
    lender.say('block');
    const states = new Set<string | undefined>();
    const reads = new Set<boolean | undefined>();
    await until(async () => {
      reads.add((await store.get('key'))?.data.equals(payload(1, 65536)));
      states.add(stateOf(await store.status(), 'busy'));
      return lender.stdout.toString().split('\n').length > 2;
    });
    expect(await lender.hear()).toBe(true);
    expect([[...reads], [...states]]).toEqual([[true], ['alive']]);
  }));

test('repair copies no faster than its rate, the most endangered objects first', () => {
  const flags = ['--repair-after', '100ms', '--repair-rate', '4MiB'];
  return withCluster({ providers: 3, master: { flags } }, async (cluster) => {
    const store = await cluster.connect();
    const put = (key: string, dramReplicas: number) =>
      store.put(key, payload(1, 256 * KiB), { dramReplicas });
    const keys = (prefix: string) => Array.from({ length: 16 }, (_, n) => `${prefix}/${n}`);
    await Promise.all(keys('three').map((key) => put(key, 3)));
    await Promise.all(keys('two').map((key) => put(key, 2)));
    await cluster.addProvider();
    const copiesOf = (prefix: string) =>
      Promise.all(keys(prefix).map(async (key) => (await store.stat(key))!.dramReplicated));

    const startMs = performance.now();
    await cluster.providers[0].kill();
    const samples: { aheadBytes: number; endangered: boolean; mended: number }[] = [];
    await until(async () => (await store.status()).underReplicated > 0);
    await until(async () => {
      const mended = (await copiesOf('three')).filter((count) => count === 3).length;
      const { copiedBytes, underReplicated } = await store.status();
      const aheadBytes = copiedBytes - (4 * MiB * (performance.now() - startMs)) / 1000;
      samples.push({ aheadBytes, endangered: (await copiesOf('two')).includes(1), mended });
      return underReplicated === 0;
    });
    // A quarter of a second's worth may go at once, and the object that overdraws it.
    const burstBytes = MiB + 256 * KiB;
    expect((await store.status()).copiedBytes).toBeGreaterThanOrEqual(4 * MiB);
    expect(samples.filter(({ aheadBytes }) => aheadBytes > burstBytes)).toEqual([]);
    expect(samples.filter(({ endangered, mended }) => endangered && mended > 8)).toEqual([]);
  });
});
