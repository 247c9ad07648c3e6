// Waiting for room in a cache, on real processes.

import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, payload, until, withCluster, type Store } from '../testing';
import { freeAddress } from '../testing/free-address';

const master = { flags: ['--evict', 'lru'] };
const page = payload(1, MiB);

async function fill(store: Store, prefix: string, count: number, options = {}): Promise<void> {
  for (let n = 0; n < count; n++) await store.put(`${prefix}${n}`, page, options);
}

const pages = (count: number): Uint8Array[] => Array<Uint8Array>(count).fill(page);

test('streams that each fit are all stored if they state their size, and one at least if not', () =>
  withCluster({ master, memory: '256MiB' }, async (cluster) => {
    const clients = await Promise.all([1, 2, 3, 4].map(() => cluster.connect()));
    await fill(clients[0], 'old', 256);
    const race = (options: { expectedBytes?: number }) =>
      clients.map((client, n) => client.putStream(`stream${n}`, pages(160), options));
    await Promise.all(race({ expectedBytes: 160 * MiB }));
    const kept = await clients[0].exists(clients.map((_, n) => `stream${n}`));
    expect(kept.filter(Boolean)).toHaveLength(1);
    for (const n of clients.keys()) await clients[0].del(`stream${n}`);
    await Promise.any(race({}));
  }));

test('a put that cannot fit is refused while an upload to another tier is open, and delays none', () =>
  withCluster(
    { master, providers: [{ memory: '64MiB', flags: ['--disk', 'disk:16MiB'] }] },
    async (cluster) => {
      const [store, other] = await Promise.all([cluster.connect(), cluster.connect()]);
      const onSsd = { dramReplicas: 0, nvmeofReplicas: 1 };
      await fill(store, 'kept', 16, { ...onSsd, evictable: false });
      let finish = (): void => undefined;
      const finished = new Promise<void>((resolve) => (finish = resolve));
      const upload = other.putStream(
        'slow',
        (async function* () {
          yield* pages(17);
          await finished;
        })(),
      );
      const usedBytes = async () =>
        (await store.status()).providers[0].segments.reduce((sum, s) => sum + s.used, 0);
      await until(async () => (await usedBytes()) === 32 * MiB);
      // A put that waited for the upload would time out instead.
      const timeoutMs = 4000;
      await Promise.all([
        expectFailure(store.put('large', payload(2, 8 * MiB), { ...onSsd, timeoutMs }), 'FULL'),
        other.put('byte', payload(3, 1), { timeoutMs }),
      ]);
      finish();
      await upload;
    },
  ));

test('an SSD provider that runs a tenth of the time costs cold pages, and no put', () =>
  withCluster(
    {
      master,
      providers: [{ memory: '64MiB' }, { memory: '1MiB', flags: ['--disk', 'disk:2GiB'] }],
    },
    async (cluster) => {
      const writers = await Promise.all([1, 2, 3, 4].map(() => cluster.connect()));
      const disk = cluster.providers[1];
      const writing = new AbortController();
      const throttle = (async () => {
        while (!writing.signal.aborted) {
          await disk.freeze();
          await sleep(900);
          disk.resume();
          await sleep(100);
        }
      })();
      try {
        const puts = writers.flatMap((writer, w) =>
          pages(256).map((bytes, n) => writer.put(`w${w}/${n}`, bytes, { timeoutMs: 10_000 })),
        );
        await Promise.all(puts);
      } finally {
        writing.abort();
        await throttle;
      }
      const { cache, objects } = await writers[0].status();
      expect(cache.evictions).toBeGreaterThan(0);
      expect(objects + cache.evictions).toBe(1024);
    },
  ));

test('a full cache keeps its puts off a provider whose data port is dead', () =>
  withCluster({ master, memory: '32MiB' }, async (cluster) => {
    const store = await cluster.connect({ transports: ['tcp'] });
    await fill(store, 'old', 32);
    await cluster.addProvider({
      memory: '32MiB',
      flags: ['--data-advertise', await freeAddress()],
    });
    await fill(store, 'new', 40);
    expectBytes((await store.get('new39'))?.data, page);
  }));

test('a stream that nobody reads stops holding its object, and goes on if that is still there', () =>
  withCluster({ master, memory: '64MiB' }, async (cluster) => {
    const [store, reader] = await Promise.all([
      cluster.connect(),
      cluster.connect({ timeoutMs: 2000 }),
    ]);
    const bytes = payload(2, 24 * MiB);
    for (const key of ['spared', 'evicted']) await store.put(key, bytes);
    const [evicted, spared] = [reader.getStream('evicted'), reader.getStream('spared')];
    await Promise.all([once(evicted, 'object'), once(spared, 'object')]);
    await store.put('large', payload(3, 32 * MiB));
    const outcomes = await Promise.allSettled([buffer(evicted), buffer(spared)]);
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    for (const outcome of outcomes) {
      if (outcome.status === 'fulfilled') expectBytes(outcome.value, bytes);
      else expect(outcome.reason).toMatchObject({ code: 'UNAVAILABLE' });
    }
  }));
