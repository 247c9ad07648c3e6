// Providers and Masters that die, and a lease that ends, under both clients.

import { KiB, MiB } from '../../../packages/runtime/sizes';
import { blocksOf, expectBytes, expectIntact, fillPool, payload, TRANSPORTS } from '../../testing';
import { until, untilOnlyClient, usedBytes } from '../../testing';
import type { Cluster, Direction } from '../../testing';
import { forEachClient } from './testing/driver';
import { sharedStage } from './testing/stage';

const VALUE = payload(1, 2 * MiB + 1);

/** Starts an operation, and kills a provider that is in the middle of it. */
async function killMidway<T>(cluster: Cluster, direction: Direction, start: () => Promise<T>) {
  for (const { proxy } of cluster.providers) proxy!.hold(direction, 100 * KiB);
  const operation = start();
  const victim = await until(() =>
    cluster.providers.find(({ proxy }) => proxy!.heldBytes(direction)),
  );
  await victim.kill();
  victim.proxy!.cut();
  for (const { proxy } of cluster.providers) proxy!.release();
  try {
    return { result: await operation, victim: victim.name };
  } finally {
    await victim.start();
  }
}

describe('with two providers', () => {
  const onStage = sharedStage({ lease: '2s', providers: [{ proxied: true }, { proxied: true }] });

  forEachClient((driver) => {
    test('a get whose provider dies goes on with the other copy', () =>
      onStage(driver, async ({ cluster }) => {
        const client = await driver.connect(cluster.address, { transports: ['tcp'] });
        await client.put('key', VALUE, { dramReplicas: 2 });
        expectBytes((await killMidway(cluster, 'down', () => client.get('key'))).result, VALUE);
      }));

    test('a put whose provider dies is planned again on the other', () =>
      onStage(driver, async ({ cluster, witness }) => {
        const client = await driver.connect(cluster.address, { transports: ['tcp'] });
        const { victim } = await killMidway(cluster, 'up', () => client.put('key', VALUE));
        expect((await client.stat('key'))?.providers).not.toContain(victim);
        expectBytes((await witness.get('key'))?.data, VALUE);
      }));

    test('a provider that stalls, though the Master sees it well, fails no get and no put', () =>
      onStage(driver, async ({ cluster, witness }) => {
        await witness.put('key', VALUE, { dramReplicas: 2 });
        for (const { proxy, name } of cluster.providers) {
          const client = await driver.connect(cluster.address, {
            transports: ['tcp'],
            stallMs: 300,
          });
          proxy!.hold('down');
          const [got] = await Promise.all([client.get('key'), client.put(name, VALUE)]).finally(
            () => proxy!.release(),
          );
          expectBytes(got, VALUE);
          expect((await client.stat(name))?.providers).not.toContain(name);
          expectBytes(await client.get(name), VALUE);
        }
      }));

    test('a restart of the Master loses nothing, and calls made meanwhile wait for it', () =>
      onStage(driver, async ({ cluster }) => {
        const client = await driver.connect(cluster.address);
        const ifVersion = await client.put('guarded', payload(2, KiB));
        await client.put('kept', VALUE);
        await client.put('deleted', VALUE);
        await client.del('deleted');
        await cluster.master.kill();
        const [version, kept, exist] = await Promise.all([
          client.put('guarded', payload(3, KiB), { ifVersion }),
          client.get('kept'),
          client.exists(['kept', 'deleted']),
          cluster.master.start(),
        ]);
        expect(version).toBeGreaterThan(ifVersion);
        expectBytes(kept, VALUE);
        expect(exist).toEqual([true, false]);
        expectBytes(await client.get('guarded'), payload(3, KiB));
      }));
  });
});

describe('with a short lease', () => {
  const onStage = sharedStage({ lease: '1s', memory: '16MiB' });

  forEachClient((driver) => {
    test.each(TRANSPORTS)(
      'over %s, a client frozen past its lease reads and damages no other object, and carries on',
      (transport) =>
        onStage(driver, async ({ cluster, witness }) => {
          const control = await cluster.proxy(cluster.address);
          const client = await driver.connect(control.address, { transports: [transport] });
          const keys = ['repeated', 'planned'];
          for (const key of keys) await witness.put(key, payload(1, MiB));
          for (let reads = 0; reads < 3; reads++) await client.get('repeated');
          const memory = await client.hold(Buffer.alloc(MiB));

          // Its plans are made while it has a lease, and reach it when it has none.
          control.hold('down');
          const get = await client.asyncGet('planned', memory);
          const put = await client.asyncPut('late', payload(2, MiB));
          await until(async () => (await usedBytes(witness)) === 3 * MiB);
          await driver.child.freeze();
          control.release();
          await untilOnlyClient(witness);

          const old = await blocksOf(witness, keys);
          for (const key of keys) await witness.del(key);
          await until(async () => (await usedBytes(witness)) <= MiB);
          const fillers = await fillPool(witness, MiB);
          expect(
            await blocksOf(
              witness,
              fillers.map(({ key }) => key),
            ),
          ).toEqual(expect.arrayContaining(old));
          driver.child.resume();

          expect(await client.get('repeated')).toBeNull();
          expect((await client.waitTask(get)).error?.code).toMatch(/^(NOT_FOUND|UNAVAILABLE)$/);
          const { error } = await client.waitTask(put);
          const late = (await witness.get('late'))?.data;
          if (error)
            expect([error.code, late]).toEqual([
              expect.stringMatching(/^(FULL|UNAVAILABLE)$/),
              undefined,
            ]);
          else expectBytes(late, payload(2, MiB));
          await expectIntact(witness, fillers);

          await Promise.all(fillers.map(({ key }) => witness.del(key)));
          await client.put('afterwards', VALUE);
          expectBytes(await client.get('afterwards'), VALUE);
        }),
    );
  });
});
