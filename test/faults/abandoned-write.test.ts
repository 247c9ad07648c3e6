// A put that never finishes leaves the old version readable, gives its space back, and lands no
// late byte in another object.

import { MiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  expectIntact,
  fillPool,
  payload,
  TRANSPORTS,
  until,
  untilOnlyClient,
  untilPoolIsEmpty,
  usedBytes,
  withCluster,
} from '../testing';

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('a writer killed mid-put leaves the old version, blocks no new put, and frees its space', () =>
    withCluster({ lease: '1s', memory: '256MiB' }, async (cluster) => {
      const store = await cluster.connect({ transports: [transport] });
      const { version } = await store.put('key', payload(1, 2 * MiB));
      const writer = cluster.script(async ({ torte, payload, args: transport, say, hear }) => {
        const { Readable } = process.getBuiltinModule('node:stream');
        const store = await torte.connect({ transports: [transport] });
        async function* endless() {
          while (store.bytesByTransport()[transport] === 0) {
            yield payload(2, 2 ** 20);
            await new Promise(setImmediate);
          }
          say('written in part');
          await hear();
        }
        await store.putStream('key', Readable.from(endless()));
      }, transport);
      await writer.hear();
      expect(await usedBytes(store)).toBeGreaterThan(2 * MiB);
      await writer.kill();

      const old = await store.get('key');
      expect(old?.version).toBe(version);
      expectBytes(old?.data, payload(1, 2 * MiB));
      await store.put('key', payload(3, 3 * MiB));
      expectBytes((await store.get('key'))?.data, payload(3, 3 * MiB));
      await store.del('key');
      await untilPoolIsEmpty(store);
    }));

  test('a writer frozen mid-put past its lease and then resumed damages no other object', () =>
    withCluster({ lease: '1s', memory: '96MiB' }, async (cluster) => {
      const store = await cluster.connect();
      const sizeBytes = 40 * MiB;
      const writer = cluster.script(
        async ({ torte, payload, args: { transport, sizeBytes }, say, hear }) => {
          const store = await torte.connect({ transports: [transport] });
          const data = payload(1, sizeBytes);
          const moved = () => store.bytesByTransport()[transport];
          for (;;) {
            const before = moved();
            const task = store.asyncPut('frozen', data);
            while (moved() === before) await new Promise(setImmediate);
            const early = moved() - before < sizeBytes / 2;
            if (early) process.kill(process.pid, 'SIGSTOP');
            const { state, error } = await store.waitTask(task);
            if (early) {
              say(error?.code ?? state);
              break;
            }
            await store.del('frozen');
          }
          await hear();
          await store.put('afterwards', data);
          await store.close();
        },
        { transport, sizeBytes },
      );

      await writer.frozen();
      await untilOnlyClient(store);
      if (transport === 'tcp') await untilPoolIsEmpty(store);
      // The provider cannot take shared memory away from a process, so those blocks must wait.
      else expect((await store.status()).quarantinedBytes).toBeGreaterThanOrEqual(sizeBytes);
      const fillers = await fillPool(store, MiB);
      writer.resume();
      const outcome = await writer.hear<string>();

      await expectIntact(store, fillers);
      expect(outcome).toMatch(/^(COMPLETE|FULL|UNAVAILABLE|TIMEOUT)$/);
      const stored = await store.get('frozen');
      if (outcome === 'COMPLETE') expectBytes(stored?.data, payload(1, sizeBytes));
      else expect(stored).toBeNull();

      await Promise.all(['frozen', ...fillers.map(({ key }) => key)].map((key) => store.del(key)));
      await untilPoolIsEmpty(store);
      writer.say('carry on');
      expect(await writer.exited).toMatchObject({ code: 0 });
      expectBytes((await store.get('afterwards'))?.data, payload(1, sizeBytes));
    }));
});

test.each(['canceled', 'killed'])('delayed bytes of a %s put land in no other object', (fate) =>
  withCluster({ lease: '1s', providers: [{ memory: '16MiB', proxied: true }] }, async (cluster) => {
    const store = await cluster.connect({ transports: ['shm'] });
    const data = cluster.providers[0].proxy!;
    const writer = cluster.script(async ({ torte, payload, say, hear }) => {
      const store = await torte.connect({ transports: ['tcp'], stallMs: 60_000 });
      const task = store.asyncPut('late', payload(1, 8 * 2 ** 20));
      await hear();
      store.cancelTask(task);
      say((await store.waitTask(task)).state);
      await hear();
    }, null);
    data.hold('up', MiB / 2);
    // The rest of a shard is all that is sure to come: other connections may wait on a held hello.
    await until(() => data.heldBytes('up') >= MiB / 2);

    if (fate === 'killed') await writer.kill();
    else {
      writer.say('cancel');
      expect(await writer.hear()).toBe('CANCELED');
    }
    await untilPoolIsEmpty(store);
    const fillers = await fillPool(store, MiB);
    data.release();
    // A connection whose hello was held carried no write, so the cancel left it open.
    if (fate === 'canceled') await writer.kill();
    await until(() => !data.hasOpenSenderOf(4096) && data.openConnections <= 1);

    await expectIntact(store, fillers);
    expect(await store.get('late')).toBeNull();
  }),
);
