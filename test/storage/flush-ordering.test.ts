// The backing store only moves forward, however late a request reaches it.
import { expectBytes, payload, until, type Store } from '../testing';
import { backedClusters, EAGER, LAZY, untilClean } from '../testing/third-party/backed-cluster';

const withBacking = backedClusters();
const [OLD, HELD, NEW] = [1, 2, 3].map((seed) => payload(seed, 1000));

const CHANGES: Record<string, (store: Store, key: string) => Promise<unknown>> = {
  deleted: (store, key) => store.del(key),
  overwritten: (store, key) => store.put(key, NEW, LAZY),
  'put-as-none': (store, key) => store.put(key, NEW),
  'changed-to-none': (store, key) => store.replicate(key, { flush: 'none' }),
  'deleted-and-put': (store, key) => store.del(key).then(() => store.put(key, NEW, LAZY)),
};
const KEYS = Object.keys(CHANGES);
const KEPT = ['deleted-and-put', 'overwritten'];

test.each(['waits for it', 'has given up on it'])(
  'a held upload brings back nothing, if its worker %s',
  (worker) =>
    withBacking({}, async ({ cluster, store, bucket, s3, coldStart }) => {
      for (const key of KEYS) {
        await store.put(key, OLD, EAGER);
        const upload = s3.hold('complete', key);
        store.asyncPut(key, HELD, EAGER);
        await upload.reached();
        // Another client's, since one client's tasks on a key may wait for each other.
        const changed = CHANGES[key](await cluster.connect(), key);
        await until(async () => {
          const stat = await store.stat(key);
          return stat?.config.flush !== 'eager';
        });
        if (worker === 'waits for it') {
          await upload.release();
        } else {
          s3.refuse(503, 'ServiceUnavailable', 'complete');
          upload.hangUp();
          await until(() => s3.count('abort', key) > 0);
          s3.accept();
          await changed;
          await store.sync({ flush: true });
          await upload.release();
        }
        await changed;
      }
      await store.sync({ flush: true });
      expect(await bucket.unfinishedUploads()).toEqual([]);

      const cold = await coldStart();
      for (const key of KEYS) {
        const expected = KEPT.includes(key) ? NEW : undefined;
        expect([key, (await cold.get(key))?.data]).toEqual([key, expected]);
        expect([key, await bucket.read(key)]).toEqual([key, expected]);
      }
    }),
);

test('a DELETE that arrives after a newer upload is noticed and mended', () =>
  withBacking({ flags: ['--lazy-delay', '200ms'] }, async ({ store, bucket, s3, coldStart }) => {
    await store.put('k', OLD, EAGER);
    const removal = s3.hold('delete', 'k');
    await store.del('k');
    await removal.reached();
    expect(await store.get('k')).toBeNull();
    removal.hangUp();

    const { version } = await store.put('k', NEW, { ...EAGER, dramReplicas: 0 });
    expectBytes(await bucket.read('k'), NEW);
    expect(await store.status()).toMatchObject({ dirty: 1 });
    expect(await removal.release()).toBe(204);
    expectBytes((await store.get('k'))?.data, NEW);
    await until(() => bucket.read('k'));
    expect(await (await coldStart()).get('k')).toMatchObject({ version, data: NEW });
  }));

test('a slow DELETE is waited for, by an overwrite and across a restart of the Master', () =>
  withBacking(
    { flags: ['--lazy-delay', '200ms'], lease: '2s' },
    async ({ cluster, store, s3, bucket, coldStart }) => {
      for (const key of ['deleted', 'put-as-none', 'changed-to-none']) {
        await store.put(key, OLD, EAGER);
        const removal = s3.hold('delete', key);
        const changed = CHANGES[key](await cluster.connect(), key).catch((error: unknown) => error);
        await removal.reached();
        const put = store.put(key, HELD, EAGER);
        await until(async () => (await store.stat(key))?.config.flush === 'eager');
        if (key === 'deleted') {
          await cluster.master.restart();
          await put;
        }
        await removal.release();
        await Promise.all([put, changed]);
        await until(async () => (await bucket.read(key))?.equals(HELD));
      }
      const cold = await coldStart();
      for (const key of ['deleted', 'put-as-none', 'changed-to-none']) {
        expectBytes((await cold.get(key))?.data, HELD);
      }
      await untilClean(cold);
    },
  ));

test('an upload abandoned by a cluster that was destroyed cannot undo the work of the next', () =>
  withBacking({}, async ({ store, bucket, s3, coldStart }) => {
    await store.put('k', OLD, EAGER);
    const upload = s3.hold('complete', 'k');
    const put = store.asyncPut('k', HELD, EAGER);
    await upload.reached();
    store.cancelTask(put);

    await (await coldStart()).put('k', NEW, EAGER);
    await upload.release();
    expectBytes(await bucket.read('k'), NEW);
    expect(await bucket.unfinishedUploads()).toEqual([]);
  }));
