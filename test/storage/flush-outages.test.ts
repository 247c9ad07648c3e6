// Whatever fails during a flush, the backing store ends at the newest version.
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, expectIntact, fillPool, payload, until } from '../testing';
import { stateOf, type Store } from '../testing';
import { backedClusters, EAGER, LAZY, untilClean } from '../testing/third-party/backed-cluster';

const withBacking = backedClusters();

async function expectCacheWorks(store: Store): Promise<void> {
  await store.put('bystander', payload(99, 1000));
  expectBytes((await store.get('bystander'))?.data, payload(99, 1000));
  expect(await store.get('absent')).toBeNull();
}

test('while S3 is down an eager put times out, stays readable, and is flushed later', () =>
  withBacking({ redis: true, memory: '16MiB' }, async ({ cluster, store, bucket, s3 }) => {
    await store.put('k', payload(1, MiB), EAGER);
    await store.put('gone', payload(1, 10), EAGER);
    s3.refuse();
    const status = await store.waitTask(
      store.asyncPut('k', payload(2, MiB), { ...EAGER, timeoutMs: 1500 }),
    );
    expect(status).toMatchObject({ state: 'TIMEOUT', flushed: false });
    const got = await store.get('k');
    expect(got?.version).toBe(status.version);
    expectBytes(got?.data, payload(2, MiB));

    await store.put('k', payload(3, MiB), { ...LAZY, dramReplicas: 0 });
    await store.del('gone');
    await expectCacheWorks(store);
    await expectFailure(store.sync({ flush: true, timeoutMs: 300 }), 'TIMEOUT');
    await until(async () => (await store.status()).flushesFailing === 2);
    const { dirty, flushError } = await store.status();
    expect(dirty).toBe(2);
    expect(flushError).toMatch(/503|Unavailable/);
    expect((await cluster.cli(['status'])).stdout).toMatch(/503|Unavailable/);
    await expectIntact(store, await fillPool(store, MiB));
    expectBytes((await store.get('k'))?.data, payload(3, MiB));

    s3.accept();
    await untilClean(store);
    expectBytes(await bucket.read('k'), payload(3, MiB));
    expect(await bucket.read('gone')).toBeUndefined();
    expect(await store.status()).toMatchObject({ flushesFailing: 0, flushError: '' });
  }));

test('a store that denies access fails an eager put at once, and the flush lands once it relents', () =>
  withBacking({}, async ({ store, bucket, s3 }) => {
    s3.refuse(403, 'AccessDenied', 'begin');
    await expectFailure(store.put('k', payload(1, 10), EAGER), 'DENIED');
    s3.accept();
    await store.sync({ flush: true });
    expectBytes(await bucket.read('k'), payload(1, 10));
  }));

test('a flush outlasts a Redis that is down, and one that is wiped', () =>
  withBacking({ redis: true }, async ({ store, bucket, redis, s3 }) => {
    await store.put('k', payload(1, 1000), EAGER);
    await redis.stop();
    await store.put('k', payload(2, 1000), LAZY);
    const eager = store.asyncPut('k', payload(3, 1000), EAGER);
    await expectCacheWorks(store);
    await redis.start();
    expect(await store.waitTask(eager)).toMatchObject({ state: 'COMPLETE', flushed: true });
    expectBytes(await bucket.read('k'), payload(3, 1000));

    const upload = s3.hold('complete', 'k');
    await store.put('k', payload(4, 1000), LAZY);
    const keys = Array.from({ length: 60 }, (_, n) => `many/${n}`);
    await Promise.all(keys.map((key, n) => store.put(key, payload(n, 100), LAZY)));
    const synced = store.sync({ flush: true });
    await upload.reached();
    await store.put('k', payload(5, 1000), LAZY);
    await redis.wipe();
    await expectCacheWorks(store);
    await upload.release();
    await synced;
    await store.sync({ flush: true });
    expectBytes(await bucket.read('k'), payload(5, 1000));
    for (const [n, key] of keys.entries()) expectBytes(await bucket.read(key), payload(n, 100));
  }));

test.each([
  ['killed', 'part', true],
  ['frozen', 'complete', true],
  ['frozen', 'part', false],
] as const)(
  'a worker %s with its %s request on the way (Redis: %s) cannot undo a newer version',
  (fate, action, redis) =>
    withBacking({ redis, lease: '2s' }, async ({ cluster, store, bucket, s3, addProvider }) => {
      const [worker] = cluster.providers;
      const upload = s3.hold(action, 'k');
      store.asyncPut('k', payload(1, MiB), EAGER);
      await upload.reached();
      await addProvider();
      await store.replicate('k', { dramReplicas: 2, flush: 'lazy' });
      await (fate === 'killed' ? worker.kill() : worker.freeze());

      await expectCacheWorks(store);
      await store.put('k', payload(2, MiB), EAGER);
      expectBytes(await bucket.read('k'), payload(2, MiB));
      expect(await bucket.unfinishedUploads()).toEqual([]);

      worker.resume();
      await upload.release();
      if (fate === 'frozen')
        await until(async () => stateOf(await store.status(), worker.name) === 'alive');
      await worker.kill('SIGTERM');
      await untilClean(store);
      expectBytes(await bucket.read('k'), payload(2, MiB));
      expect(await bucket.unfinishedUploads()).toEqual([]);
    }),
);

test.each([true, false])(
  'an upload begun under a Master that was killed cannot undo a newer version (Redis: %s)',
  (redis) =>
    withBacking({ redis, lease: '2s' }, async ({ cluster, store, bucket, s3 }) => {
      await store.put('waiting', payload(7, 1000), LAZY);
      const upload = s3.hold('complete', 'k');
      const first = store.asyncPut('k', payload(1, MiB), EAGER);
      await upload.reached();
      await cluster.master.restart();

      expect(await store.waitTask(first)).toMatchObject({ state: 'COMPLETE', flushed: true });
      await expectCacheWorks(store);
      await store.put('k', payload(2, MiB), EAGER);
      await upload.release();
      await store.sync({ flush: true });
      expectBytes(await bucket.read('k'), payload(2, MiB));
      expectBytes(await bucket.read('waiting'), payload(7, 1000));
      expect(await bucket.unfinishedUploads()).toEqual([]);
    }),
);
