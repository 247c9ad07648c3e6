// Providers that come and go under running clients.

import { MiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  expectFailure,
  expectIntact,
  fillPool,
  payload,
  TRANSPORTS,
  until,
  withCluster,
} from '../testing';

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('a provider that joins gives room and replicas to clients already connected', () =>
    withCluster({ memory: '16MiB' }, async (cluster) => {
      const writer = await cluster.connect({ transports: [transport] });
      const reader = await cluster.connect({ transports: [transport] });
      const fillers = await fillPool(writer, MiB);

      const joined = await cluster.addProvider({ flags: ['--zone', 'east', '--host', 'rack-2'] });
      await writer.put('new', payload(1, 8 * MiB));
      expect((await writer.stat('new'))?.providers).toEqual([joined.name]);
      expectBytes((await reader.get('new'))?.data, payload(1, 8 * MiB));
      await expectIntact(reader, fillers);
      expect((await reader.status()).providers).toContainEqual(
        expect.objectContaining({
          name: joined.name,
          zone: 'east',
          host: 'rack-2',
          state: 'alive',
        }),
      );

      await cluster.addProvider();
      await writer.put('copied', payload(2, MiB), { dramReplicas: 2 });
      expectBytes((await reader.get('copied'))?.data, payload(2, MiB));
    }));

  test.each([0, 1])(
    'with provider %i of two killed, the other replica is read and puts go on',
    (victim) =>
      withCluster({ providers: 2, memory: '32MiB' }, async (cluster) => {
        const store = await cluster.connect({ transports: [transport] });
        await store.put('key', payload(1, 4 * MiB), { dramReplicas: 2 });
        await cluster.providers[victim].kill();

        const fresh = await cluster.connect({ transports: [transport] });
        for (const client of [store, fresh]) {
          expectBytes((await client.get('key'))?.data, payload(1, 4 * MiB));
          await client.put('later', payload(2, 4 * MiB));
          expect((await client.stat('later'))?.providers).toEqual([
            cluster.providers[1 - victim].name,
          ]);
        }
        const { name } = cluster.providers[victim];
        await until(async () =>
          (await store.status()).providers.some((p) => p.name === name && p.state === 'quiet'),
        );
      }),
  );

  test('a lending client reaches its own memory locally, and others reach it as any provider', () =>
    withCluster({ providers: 0 }, async (cluster) => {
      const lender = await cluster.connect({ segment: '32MiB', name: 'lender', zone: 'west' });
      const other = await cluster.connect({ transports: [transport] });
      expect((await other.status()).providers).toMatchObject([
        {
          name: 'lender',
          zone: 'west',
          state: 'alive',
          segments: [{ tier: 'dram', size: 32 * MiB }],
        },
      ]);

      await lender.put('mine', payload(1, 9 * MiB));
      await other.put('theirs', payload(2, 3 * MiB));
      expectBytes((await other.get('mine'))?.data, payload(1, 9 * MiB));
      expectBytes((await lender.get('theirs'))?.data, payload(2, 3 * MiB));
      expect(lender.bytesByTransport()).toMatchObject({ local: 12 * MiB, shm: 0, tcp: 0 });
      expect(other.bytesByTransport()).toMatchObject({ local: 0, [transport]: 12 * MiB });

      await Promise.all([other.del('mine'), other.del('theirs')]);
      await lender.close();
      await until(async () => (await other.status()).providers.length === 0);
    }));
});

test('shared memory is chosen where it reaches, and writes prefer the host of the writer', () =>
  withCluster(
    { providers: ['near', 'far'].map((name) => ({ name, flags: ['--host', name] })) },
    async (cluster) => {
      const store = await cluster.connect({ host: 'near' });
      for (let i = 0; i < 16; i++) {
        await store.put(`${i}`, payload(i, MiB));
        expect((await store.stat(`${i}`))?.providers).toEqual(['near']);
      }
      expect(store.bytesByTransport()).toMatchObject({ shm: 16 * MiB, tcp: 0 });
    },
  ));

test('a client allowed no transport that reaches the provider is told so', () =>
  withCluster({}, async (cluster) => {
    await (await cluster.connect()).put('key', payload(1, MiB));
    const store = await cluster.connect({ transports: ['rdma'] });
    await expectFailure(store.get('key'), 'UNAVAILABLE', /transport/);
  }));

test('bad settings are refused by connect', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    await expectFailure(cluster.connect({ master: 'no port' }), 'INVALID', /HOST:PORT/);
    await expectFailure(cluster.connect({ transports: ['pigeon' as never] }), 'INVALID', /pigeon/);
    await expectFailure(cluster.connect({ segment: 'lots' }), 'INVALID', /lots/);
    await expectFailure(cluster.connect({ timeoutMs: -1 }), 'INVALID', /timeoutMs/);
    const store = await cluster.connect();
    await until(async () => (await store.status()).clients === 1);
  }));
