// One provider's way to S3 is broken, or everybody's.
import { MiB } from '../../packages/runtime/sizes';
import { expectFailure, payload, until } from '../testing';
import { backingProblemOf, expectAll, putAll } from '../testing/backing-paths';
import { backedClusters } from '../testing/third-party/backed-cluster';
import type { S3Proxy } from '../testing/third-party/s3-proxy';

const withBacking = backedClusters();
const CACHE = { flags: ['--evict', 'lru'], memory: '16MiB' };

test.each<[string, boolean, (s3: S3Proxy) => void]>([
  ['refuses its credentials', false, (s3) => s3.refuse(403, 'InvalidAccessKeyId')],
  ['lets it read but not write', true, (s3) => s3.refuse(403, 'AccessDenied', 'begin')],
  ['never answers it', false, (s3) => s3.delay(3_600_000)],
  ['crawls for it', false, (s3) => s3.delay(1500)],
])('work goes round a provider while S3 %s (Redis: %s)', (_, redis, breakPath) =>
  withBacking({ ...CACHE, redis }, async ({ store, addProviderApart }) => {
    await putAll(store, 0, 24);
    const path = await addProviderApart('victim');
    await until(() => path.count('list') > 0);
    breakPath(path);
    let next = 24;
    await until(async () => {
      await putAll(store, next, ++next);
      return backingProblemOf(store, 'victim');
    });
    await putAll(store, next, next + 8);
    await expectAll(store, 0, next + 8);
    expect(await store.status()).toMatchObject({ dirty: 0, flushError: '' });

    path.accept();
    await until(async () => !(await backingProblemOf(store, 'victim')));
  }),
);

test('trials of a store that refuses parts leave no uploads behind', () =>
  withBacking({}, async ({ cluster, store, bucket, s3 }) => {
    const { name } = cluster.providers[0];
    s3.refuse(403, 'AccessDenied', 'part');
    await expectFailure(putAll(store, 0, 1), 'DENIED');
    await until(() => backingProblemOf(store, name));
    s3.accept();
    await store.sync({ flush: true });
    await until(async () => !(await backingProblemOf(store, name)));
    await until(async () => !(await bucket.hasUnfinishedUploads()));
  }));

test('a cache misses its evicted keys while S3 hangs, and has them again afterwards', () =>
  withBacking(CACHE, async ({ store, s3 }) => {
    await putAll(store, 0, 24);
    s3.delay(3_600_000);
    expect(await store.get('k0')).toBeNull();
    expect(await store.exists(['k1', 'k23'])).toEqual([false, true]);
    s3.accept();
    await until(() => store.stat('k1'));
    await expectAll(store, 1, 24);
  }));

test.each<[string, (s3: S3Proxy) => void]>([
  ['hangs', (s3) => s3.delay(3_600_000, 'get')],
  ['is denied', (s3) => s3.refuse(403, 'AccessDenied', 'get')],
])('a cache misses all its evicted keys while every GET %s, and no longer', (_, breakReads) =>
  withBacking({ ...CACHE, providers: 2 }, async ({ store, s3 }) => {
    await putAll(store, 0, 40);
    breakReads(s3);
    expect(await store.get('k0')).toBeNull();
    await until(async () => !(await store.stat('k1')));
    expect(await store.exists(['k0', 'k2', 'k39'])).toEqual([false, false, true]);
    await store.put('k2', payload(2, MiB), { ifVersion: 0, flush: 'eager' });
    s3.accept();
    await until(async () => (await store.exists(['k0', 'k1'])).every(Boolean));
    await expectAll(store, 0, 4);
  }),
);
