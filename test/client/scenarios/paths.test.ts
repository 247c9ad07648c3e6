// One of two providers that is dead, frozen or out of a client's reach, under both clients.

import { mkdtempSync, rmSync } from 'node:fs';
import { KiB } from '../../../packages/runtime/sizes';
import { expectBytes, freeAddress, payload, until, withCluster } from '../../testing';
import type { Cluster, Store } from '../../testing';
import type { Client } from './testing/client';
import { forEachClient } from './testing/driver';

const CACHE = { lease: '2s', master: { flags: ['--evict', 'lru'] } };
const WITH_EVERY_TIER = {
  master: { flags: ['--backing', 'backing'] },
  providers: [false, true].map((proxied, n) => ({ proxied, flags: ['--disk', `${n}.disk:16MiB`] })),
};
const [VALUE, OTHER] = [payload(1, 256 * KiB), payload(2, 256 * KiB)];

/** Puts until the provider has `count` new keys, and gives those. */
async function keysOn(client: Client, provider: string, count: number): Promise<string[]> {
  const keys: string[] = [];
  let serial = 0;
  await until(async () => {
    const key = `${provider}/${serial++}`;
    await client.put(key, VALUE);
    if ((await client.stat(key))?.providers.includes(provider)) keys.push(key);
    return keys.length === count;
  });
  return keys;
}

async function statusOf(witness: Store, provider: string) {
  return (await witness.status()).providers.find(({ name }) => name === provider)!;
}

function addKeepingProvider(cluster: Cluster) {
  const dir = mkdtempSync('/dev/shm/torte-test-');
  cluster.onStop(() => rmSync(dir, { recursive: true }));
  return cluster.addProvider({ memory: '16MiB', flags: ['--keep-shm', '--shm-dir', dir] });
}

forEachClient((driver) => {
  test('a cache misses the keys of a provider that is down, and has them if it returns', () =>
    withCluster({ ...CACHE, memory: '16MiB' }, async (cluster) => {
      const victim = await addKeepingProvider(cluster);
      const witness = await cluster.connect();
      const client = await driver.connect(cluster.address, { transports: ['tcp'] });
      const [healthy] = await keysOn(client, cluster.providers[0].name, 1);
      const [kept, ...replaced] = await keysOn(client, victim.name, 4);

      const faults = [
        { begin: () => victim.kill('SIGTERM'), end: () => victim.start() },
        { begin: () => victim.freeze(), end: () => victim.resume() },
        // Kept memory is not trusted after a crash, so nothing would come back.
        { begin: () => victim.kill() },
      ];
      for (const [at, { begin, end }] of faults.entries()) {
        await begin();
        await until(async () => (await statusOf(witness, victim.name)).state === 'quiet');
        expect(await client.exists([kept, healthy])).toEqual([false, true]);
        expect(await client.get(kept)).toBeNull();
        expectBytes(await client.get(healthy), VALUE);
        await client.put(replaced[at], OTHER, { ifVersion: 0 });

        if (!end) continue;
        await end();
        expectBytes(await until(() => client.get(kept)), VALUE);
        expectBytes(await client.get(replaced[at]), OTHER);
      }
    }));

  test('a cache goes round a data port that is cut, and uses it again once it is mended', () =>
    withCluster({ ...CACHE, providers: [{}, { proxied: true }] }, async (cluster) => {
      const [sound, { name, proxy }] = cluster.providers;
      const witness = await cluster.connect({ transports: ['shm'] });
      const client = await driver.connect(cluster.address, { transports: ['tcp'] });
      const [healthy] = await keysOn(client, sound.name, 1);
      const [kept, replaced] = await keysOn(client, name, 2);
      const { tcp } = await client.bytesByTransport();

      const { target } = proxy!;
      proxy!.target = await freeAddress();
      proxy!.cut();
      expect(await client.get(kept)).toBeNull();
      expect(await client.exists([kept, healthy])).toEqual([false, true]);
      expectBytes(await until(() => witness.get(kept).then((got) => got?.data)), VALUE);
      await client.put(replaced, OTHER, { ifVersion: 0 });
      expect((await client.stat(replaced))?.providers).toEqual([sound.name]);

      proxy!.target = target;
      expectBytes(await until(() => client.get(kept)), VALUE);
      // The probes that found it mended are not counted.
      await until(async () => (await client.bytesByTransport()).tcp === tcp + 2 * VALUE.length);
      await keysOn(client, name, 1);
    }));

  test('a store gives up transfers on a very slow path, long before they would stall', () =>
    withCluster({ providers: [{}, { proxied: true }] }, async (cluster) => {
      const [sound, { name, proxy }] = cluster.providers;
      const options = { transports: ['tcp' as const], stallMs: 600_000 };
      const reader = await driver.connect(cluster.address, options);
      const writer = await driver.connect(cluster.address, options);
      const keys = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];
      for (const key of keys) await writer.put(key, VALUE, { dramReplicas: 2 });

      proxy!.hold('down');
      for (const key of keys) expectBytes(await reader.get(key), VALUE);
      for (const key of keys) {
        await writer.put(`new/${key}`, OTHER);
        expect((await writer.stat(`new/${key}`))?.providers).toEqual([sound.name]);
      }
      const witness = await cluster.connect();
      await until(async () =>
        (await statusOf(witness, name)).problems.some(({ path }) => path === 'clients'),
      );
      proxy!.release();
      await keysOn(writer, name, 1);
    }));

  test('a very slow path costs neither a put to both tiers nor the get of a flushed key', () =>
    withCluster(WITH_EVERY_TIER, async (cluster) => {
      const [sound, { name, proxy }] = cluster.providers;
      const options = { transports: ['tcp' as const], stallMs: 600_000 };
      const reader = await driver.connect(cluster.address, options);
      const writer = await driver.connect(cluster.address, options);
      const [flushed] = await keysOn(writer, name, 1);
      await writer.replicate(flushed, { flush: 'eager' });

      proxy!.hold('down');
      await writer.put('both', OTHER, { nvmeofReplicas: 1 });
      expect((await writer.stat('both'))?.providers).toEqual([sound.name]);
      expectBytes(await reader.get(flushed), VALUE);
    }));
});
