// Long use costs no more than short use, and freed space serves objects of any size.

import { KiB, MiB } from '../../packages/runtime/sizes';
import { expectIntact, fillPool, TRANSPORTS, untilPoolIsEmpty, withCluster } from '../testing';

/** Under the 16 KiB of one object for each thirty operations; heaps grow in steps of many MiB. */
const PROCESS_GROWTH_BYTES = 48 * MiB;
/** Twenty bytes an operation. */
const HEAP_GROWTH_BYTES = 2 * MiB;

test.each(TRANSPORTS)(
  '100,000 operations over %s leave descriptors, threads and memory flat',
  (transport) =>
    withCluster({}, async (cluster) => {
      const client = cluster.script(
        async ({ torte, payload, args: transport, say, hear }) => {
          const store = await torte.connect({ transports: [transport] });
          const lanes = Array.from({ length: 100 }, (_, lane) => ({
            data: payload(lane, 16 * 1024),
            copy: Buffer.alloc(16 * 1024),
          }));
          let keys = 0;
          for (let operations; (operations = await hear<number>());) {
            const rounds = operations / lanes.length / 4;
            await Promise.all(
              lanes.map(async ({ data, copy }) => {
                for (let round = 0; round < rounds; round++) {
                  const key = `key/${keys++}`;
                  await store.put(key, data);
                  await store.put(key, data);
                  await store.getInto(key, copy.fill(0));
                  await store.del(key);
                  if (!copy.equals(data)) throw new Error(`${key} came back with other bytes`);
                }
              }),
            );
            gc!();
            await new Promise(setImmediate);
            gc!();
            const { heapUsed, external } = process.memoryUsage();
            say(heapUsed + external);
          }
          await store.close();
        },
        transport,
        { nodeFlags: ['--expose-gc'] },
      );
      const processes = [client, cluster.master.child, cluster.providers[0].child];
      const after = async (operations: number) => {
        client.say(operations);
        const heapBytes = await client.hear<number>(100_000);
        return { heapBytes, each: processes.map((child) => child.resources()) };
      };

      const warm = await after(20_000);
      const worn = await after(100_000);

      expect(worn.heapBytes - warm.heapBytes).toBeLessThan(HEAP_GROWTH_BYTES);
      worn.each.forEach(({ descriptors, threads, anonymousBytes }, i) => {
        expect(descriptors).toBeLessThanOrEqual(warm.each[i].descriptors);
        expect(threads).toBeLessThanOrEqual(warm.each[i].threads);
        expect(anonymousBytes - warm.each[i].anonymousBytes).toBeLessThan(PROCESS_GROWTH_BYTES);
      });
      client.say(0);
      expect(await client.exited).toMatchObject({ code: 0 });
    }),
);

test.each([
  ['shm', '1MiB'],
  ['tcp', '16MiB'],
] as const)(
  'a pool emptied of 16 KiB objects takes 12 MiB ones, over %s in shards of %s',
  (transport, shard) =>
    withCluster(
      { master: { flags: ['--dram-shard', shard] }, memory: '192MiB' },
      async (cluster) => {
        const store = await cluster.connect({ transports: [transport] });
        const small = await fillPool(store, 16 * KiB);
        expect(small.length * 16 * KiB).toBeGreaterThanOrEqual(0.9 * 192 * MiB);
        await Promise.all(small.map(({ key }) => store.del(key)));
        await untilPoolIsEmpty(store);

        const large = await fillPool(store, 12 * MiB);
        expect(large.length * 12 * MiB).toBeGreaterThanOrEqual(0.9 * 192 * MiB);
        await expectIntact(store, large);
      },
    ),
);
