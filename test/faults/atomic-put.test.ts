// A put becomes visible whole, and only after its bytes have arrived.

import { MiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  payload,
  TRANSPORTS,
  until,
  untilPoolIsEmpty,
  withCluster,
  writerOf,
} from '../testing';

test.each(TRANSPORTS)(
  'every read among racing writers equals one whole put, over %s',
  (transport) =>
    withCluster({ providers: 2 }, async (cluster) => {
      const readers = await Promise.all(
        [1, 2].map(() => cluster.connect({ transports: [transport] })),
      );
      const writers = [1, 2, 3, 4].map((writer) =>
        cluster.script(
          async ({ torte, payload, args: { transport, writer }, say, hear }) => {
            const store = await torte.connect({ transports: [transport] });
            say('connected');
            let racing = true;
            await hear();
            void hear().then(() => (racing = false));
            const puts = [];
            for (let seed = writer * 1e6; racing; seed++) {
              const sizeBytes = 1_500_000 + (seed % 7) * 250_001;
              const { version } = await store.put('key', payload(seed, sizeBytes));
              puts.push({ version, seed, sizeBytes });
            }
            say(puts);
            await store.close();
          },
          { transport, writer },
        ),
      );
      await Promise.all(writers.map((writer) => writer.hear()));
      for (const writer of writers) writer.say('start');
      await until(async () => (await readers[0].exists(['key']))[0]);

      type Put = { version: number; seed: number | undefined; sizeBytes: number };
      const seen = new Map<string, Put>();
      await Promise.all(
        readers.map(async (reader) => {
          for (let newest = 0; seen.size < 60;) {
            const { data, version } = (await reader.get('key'))!;
            expect(version).toBeGreaterThanOrEqual(newest);
            newest = version;
            const read = { version, seed: writerOf(data), sizeBytes: data.length };
            seen.set(JSON.stringify(read), read);
          }
        }),
      );
      for (const writer of writers) writer.say('stop');
      const puts = (await Promise.all(writers.map((writer) => writer.hear<Put[]>()))).flat();

      expect(puts).toEqual(expect.arrayContaining([...seen.values()]));
      const versions = puts.map(({ version }) => version);
      expect(new Set(versions).size).toBe(puts.length);
      expect((await readers[0].get('key'))?.version).toBe(Math.max(...versions));
      await readers[0].del('key');
      await untilPoolIsEmpty(readers[0]);
    }),
);

test.each([1, 2])('a put of %i replicas completes only once delayed bytes arrive', (dramReplicas) =>
  withCluster({ providers: [{ proxied: true }, {}].slice(0, dramReplicas) }, async (cluster) => {
    const data = cluster.providers[0].proxy!;
    const writer = await cluster.connect({ transports: ['tcp'], stallMs: 60_000 });
    const reader = await cluster.connect({ transports: ['shm'] });
    const [older, newer] = [payload(1, 3 * MiB), payload(2, 3 * MiB)];
    await writer.put('key', older, { dramReplicas });

    data.hold('up', MiB);
    const task = writer.asyncPut('key', newer, { dramReplicas });
    await until(() => data.heldBytes('up') >= 2 * MiB);
    // A writer that took sending for arrival would have committed ahead of these round trips.
    for (let trip = 0; trip < 10; trip++) await writer.exists(['another key']);
    expect(writer.queryTask(task).state).toBe('PENDING');
    expectBytes((await reader.get('key'))?.data, older);

    data.release();
    const { state, version } = await writer.waitTask(task);
    expect(state).toBe('COMPLETE');
    expectBytes((await reader.get('key', { minVersion: version }))?.data, newer);
  }),
);
