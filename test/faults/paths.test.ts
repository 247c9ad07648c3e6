// A provider renews its lease while one path to it is broken or very slow.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { Relay } from '../../bench/harness/relay';
import {
  expectBytes,
  expectFailure,
  freeAddress,
  payload,
  until,
  withCluster,
  type Cluster,
  type Store,
} from '../testing';
import { startRedis } from '../testing/third-party/redis';

const MiB = 2 ** 20;
const CACHE = { master: { flags: ['--evict', 'lru'] }, memory: '32MiB' };
const TCP = { transports: ['tcp' as const] };
/** A provider on another host is no writer's first choice. */
const ELSEWHERE = { flags: ['--host', 'elsewhere'] };

async function problemsOf(store: Store, name = 'victim') {
  return (await store.status()).providers.find((each) => each.name === name)!.problems;
}

const namesPath = async (store: Store, path: string) =>
  (await problemsOf(store)).find((problem) => problem.path === path);

async function putAll(store: Store, prefix: string, count: number): Promise<string[]> {
  const keys = Array.from({ length: count }, (_, n) => `${prefix}/${n}`);
  for (const [n, key] of keys.entries()) await store.put(key, payload(n, MiB));
  return keys;
}

async function addRelayed(cluster: Cluster, port: 'data' | 'control', flags: string[] = []) {
  const address = await freeAddress();
  const relay = await Relay.start(Number(address.split(':')[1]));
  cluster.onStop(() => relay.close());
  const relayed =
    port === 'data'
      ? ['--data-listen', address, '--data-advertise', relay.address]
      : ['--listen', address, '--advertise', relay.address, '--data-advertise', '127.0.0.1'];
  const provider = await cluster.addProvider({ name: 'victim', flags: [...relayed, ...flags] });
  return { relay, provider };
}

async function takesPutsAgain(store: Store): Promise<void> {
  await until(async () => (await problemsOf(store)).length === 0, 60_000);
  await until(async () => {
    await store.put('again', payload(1, MiB));
    return (await store.stat('again'))!.providers.includes('victim');
  });
}

test('a full cache takes every put beside a provider that advertises a dead port', () =>
  withCluster(CACHE, async (cluster) => {
    const store = await cluster.connect(TCP);
    await putAll(store, 'old', 40);
    const flags = ['--data-advertise', await freeAddress()];
    const victim = await cluster.addProvider({ name: 'victim', flags });
    await until(() => /a path is broken.*--data-advertise/.test(victim.child.stderr));

    const keys = await putAll(store, 'new', 8);
    for (const [n, key] of keys.entries())
      expectBytes((await store.get(key))?.data, payload(n, MiB));
    expect((await namesPath(store, 'clients'))?.remedy).toMatch(/--data-advertise/);
    expect(await problemsOf(store, 'provider-1')).toEqual([]);

    // It keeps the job that it can do.
    const near = await cluster.connect({ transports: ['shm'] });
    await until(async () => {
      await near.put('near', payload(1, MiB));
      return (await near.stat('near'))!.providers.includes('victim');
    });
    expectBytes((await near.get('near'))?.data, payload(1, MiB));
    expect(await store.get('near')).toBeNull();
  }));

test.each([
  ['swallows everything', 0],
  ['carries 256 KiB a second', MiB / 4],
])('puts go round a link that %s, and come back when it is mended', (_, bytesPerSecond) =>
  withCluster({ ...CACHE, providers: [ELSEWHERE] }, async (cluster) => {
    const { relay } = await addRelayed(cluster, 'data');
    const store = await cluster.connect({ ...TCP, timeoutMs: 15_000 });
    await takesPutsAgain(store);

    relay.limit(bytesPerSecond);
    // Through the link, these would need a minute.
    const keys = Array.from({ length: 16 }, (_, n) => `k${n}`);
    await Promise.all(keys.map((key, n) => store.put(key, payload(n, MiB))));
    for (const key of keys) expect((await store.stat(key))?.providers).toEqual(['provider-1']);
    await until(() => namesPath(store, 'clients'));

    relay.limit(Infinity);
    await takesPutsAgain(store);
  }),
);

test("one client's broken path costs another client nothing", () =>
  withCluster({ ...CACHE, providers: [ELSEWHERE] }, async (cluster) => {
    const { relay } = await addRelayed(cluster, 'data');
    const [far, near] = [
      await cluster.connect(TCP),
      await cluster.connect({ transports: ['shm'] }),
    ];
    await near.put('a', payload(1, MiB));
    await near.put('b', payload(2, MiB));
    relay.limit(0);

    expect(await far.get('a')).toBeNull();
    expect(await far.exists(['a', 'b'])).toEqual([false, false]);
    expect(await near.exists(['a', 'b'])).toEqual([true, true]);
    expectBytes((await near.get('a'))?.data, payload(1, MiB));
    await far.put('a', payload(3, MiB), { ifVersion: 0 });
    expectBytes((await far.get('a'))?.data, payload(3, MiB));

    relay.limit(Infinity);
    await until(async () => (await far.exists(['b']))[0]);
    expectBytes((await far.get('b'))?.data, payload(2, MiB));
  }));

test('a store reads another replica, keeps its error for an only copy, and rebuilds what is cut off', () =>
  withCluster(
    { master: { flags: ['--repair-after', '1s'] }, providers: [ELSEWHERE] },
    async (cluster) => {
      const { relay } = await addRelayed(cluster, 'data', ['--transport', 'tcp']);
      const store = await cluster.connect(TCP);
      await store.put('one', payload(1, MiB));
      await store.put('two', payload(2, MiB), { dramReplicas: 2 });
      await cluster.addProvider({ name: 'spare', ...ELSEWHERE });
      relay.close();

      expectBytes((await store.get('two'))?.data, payload(2, MiB));
      await expectFailure(store.get('one'), 'UNAVAILABLE');
      expect(await store.exists(['one'])).toEqual([true]);
      await until(async () => (await store.stat('two'))!.providers.includes('spare'));
    },
  ));

test('a provider that the Master cannot call still holds objects, and is given no copies to make', () =>
  withCluster({ providers: [ELSEWHERE, ELSEWHERE] }, async (cluster) => {
    const store = await cluster.connect(TCP);
    const keys = await putAll(store, 'k', 8);
    const { relay, provider } = await addRelayed(cluster, 'control');
    relay.limit(0);
    expect((await until(() => namesPath(store, 'master'))).remedy).toMatch(/--advertise/);
    await until(() => /a path is broken.*--advertise/.test(provider.child.stderr));

    for (const key of keys) {
      await store.replicate(key, { dramReplicas: 2 });
      expect((await store.stat(key))?.providers).toEqual(['provider-1', 'provider-2']);
    }
    await store.put('direct', payload(1, MiB));
    expect((await store.stat('direct'))?.providers).toEqual(['victim']);
    expectBytes((await store.get('direct'))?.data, payload(1, MiB));

    relay.limit(Infinity);
    await until(async () => (await problemsOf(store)).length === 0);
  }));

test('a disk that fails writes is still read, and takes writes again when it is mended', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const disk = (name: string) => ['--disk', `${join(cluster.dir, `${name}.disk`)}:64MiB`];
    const victim = await cluster.addProvider({ name: 'victim', flags: disk('victim') });
    await cluster.addProvider({ name: 'other', flags: [...disk('other'), ...ELSEWHERE.flags] });
    const limitFiles = (size: string) =>
      execFileSync('prlimit', ['--pid', `${victim.child.pid}`, `--fsize=${size}:`]);
    const store = await cluster.connect(TCP);
    const holderOf = async (key: string) => {
      await store.put(key, payload(1, MiB), { dramReplicas: 0, nvmeofReplicas: 1 });
      return (await store.stat(key))!.providers[0];
    };
    expect(await holderOf('before')).toBe('victim');

    limitFiles('0');
    await until(async () => {
      expect(await holderOf('during')).toBe('other');
      return namesPath(store, 'disk');
    });
    expectBytes((await store.get('before'))?.data, payload(1, MiB));

    limitFiles('unlimited');
    await until(async () => (await holderOf('after')) === 'victim');
    // The client has taken back its word, as it does before every new try.
    expect(await namesPath(store, 'disk')).toMatchObject({
      cause: expect.stringMatching(/too large/) as string,
    });
  }));

test('a path to Redis that turns into a black hole is named until it is mended', () =>
  withCluster({ master: false }, async (cluster) => {
    const redis = await startRedis(cluster);
    const relay = await Relay.start(Number(redis.address.split(':')[1]));
    cluster.onStop(() => relay.close());
    await cluster.addMaster({
      flags: ['--backing', join(cluster.dir, 'backing'), '--redis', `redis://${relay.address}`],
    });
    await cluster.addProvider({ name: 'victim' });
    const store = await cluster.connect();
    await store.put('flushed', payload(1, 1000), { flush: 'eager' });

    relay.limit(0);
    await until(() => namesPath(store, 'queue'));
    expect((await namesPath(store, 'queue'))?.remedy).toContain('--redis');

    relay.limit(Infinity);
    await until(async () => (await problemsOf(store)).length === 0);
  }));
