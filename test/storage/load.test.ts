// Gets of objects that have no cached copy.
import { buffer } from 'node:stream/consumers';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, expectIntact, fillPool, payload, until } from '../testing';
import { backedClusters, EAGER, LAZY, untilClean } from '../testing/third-party/backed-cluster';

const withBacking = backedClusters();
const UNCACHED = { ...EAGER, dramReplicas: 0 };

test('an object is loaded once however many ask, and has its replicas again', () =>
  withBacking({ providers: 2 }, async ({ cluster, store, s3, coldStart }) => {
    const bytes = payload(1, 3 * MiB + 5);
    for (const key of ['k', 'ranged', 'streamed']) {
      await store.put(key, bytes, { ...EAGER, dramReplicas: 2 });
    }
    const cold = await coldStart();
    const clients = [cold, await cluster.connect({ transports: ['tcp'] }), await cluster.connect()];
    expect(await cold.stat('k')).toMatchObject({ size: bytes.length, dramReplicated: 0 });
    s3.resetCounts();
    const gets = clients.flatMap((client) => Array.from({ length: 5 }, () => client.get('k')));
    for (const got of await Promise.all(gets)) expectBytes(got?.data, bytes);
    await until(async () => (await cold.stat('k'))?.dramReplicated === 2);
    expect(s3.downloadedBytes('k')).toBe(bytes.length);

    const range = await cold.get('ranged', { offset: MiB + 7, length: 1000 });
    expectBytes(range?.data, bytes.subarray(MiB + 7, MiB + 1007));
    expectBytes(await buffer(cold.getStream('streamed')), bytes);

    s3.resetCounts();
    expect(await cold.get('absent')).toBeNull();
    expect(s3.count('head') + s3.count('get')).toBe(0);
    expect(await cold.status()).toMatchObject({ dirty: 0 });
  }));

test('a full pool serves an object larger than staging memory: whole, in ranges and as a stream', () =>
  withBacking({ memory: '96MiB' }, async ({ cluster, store, coldStart }) => {
    const bytes = payload(1, 70 * MiB + 11);
    await store.put('large', bytes, EAGER);
    await store.put('small', payload(2, MiB), EAGER);
    const cold = await coldStart(['--memory', '16MiB']);
    const fillers = await fillPool(cold, MiB);
    const remote = await cluster.connect({ transports: ['tcp'] });

    for (const got of await Promise.all([cold.get('large'), remote.get('large')])) {
      expectBytes(got?.data, bytes);
    }
    for (const [offset, length] of [
      [8 * MiB - 3, 9 * MiB],
      [70 * MiB + 1, 100],
      [bytes.length, 1],
    ]) {
      const got = await cold.get('large', { offset, length });
      expectBytes(got?.data, bytes.subarray(offset, offset + length));
    }
    const parts = [Buffer.alloc(5 * MiB + 1), Buffer.alloc(12 * MiB)];
    await remote.getInto('large', parts, { offset: 17 });
    expectBytes(Buffer.concat(parts), bytes.subarray(17, 17 * MiB + 18));
    expectBytes(await buffer(cold.getStream('large')), bytes);
    expectBytes((await cold.get('small'))?.data, payload(2, MiB));
    await expectIntact(cold, fillers);
  }));

test('an object that was tampered with or removed is CORRUPT, until it is put again', () =>
  withBacking({}, async ({ store, bucket, coldStart }) => {
    await store.put('pooled', payload(1, MiB), EAGER);
    await store.put('staged', payload(1, MiB), UNCACHED);
    await store.put('windowed', payload(1, 9 * MiB), UNCACHED);
    await store.put('removed', payload(1, 10), UNCACHED);
    await store.put('replaced', payload(1, 10), UNCACHED);
    await until(async () => (await store.stat('replaced'))?.dramReplicated === 0);
    for (const key of ['pooled', 'staged', 'windowed']) await bucket.flipLastByte(key);
    await bucket.remove('removed');
    await bucket.write('replaced', payload(2, 10));
    for (const key of ['staged', 'windowed', 'removed', 'replaced']) {
      await expectFailure(store.get(key), 'CORRUPT', /backing store/);
    }

    const cold = await coldStart();
    for (const key of ['pooled', 'staged', 'windowed']) {
      await expectFailure(cold.get(key, { length: 10 }), 'CORRUPT', /backing store/);
      await cold.put(key, payload(3, 10), UNCACHED);
      expectBytes((await cold.get(key))?.data, payload(3, 10));
    }
  }));

test('a version lost before its flush is never silently rolled back', () =>
  withBacking({}, async ({ cluster, store }) => {
    const { version } = await store.put('k', payload(1, MiB), EAGER);
    await store.put('k', payload(2, MiB), LAZY);
    await store.put('never flushed', payload(3, 10), LAZY);
    await cluster.providers[0].restart();

    await expectFailure(store.get('k'), 'UNAVAILABLE', /allowStale/);
    const stale = await store.get('k', { allowStale: true });
    expect(stale?.version).toBe(version);
    expectBytes(stale?.data, payload(1, MiB));
    expectBytes(await buffer(store.getStream('k', { allowStale: true })), payload(1, MiB));
    await expectFailure(store.get('k'), 'UNAVAILABLE', /allowStale/);
    expect(await store.get('never flushed')).toBeNull();

    await store.put('k', payload(4, 10), EAGER);
    expectBytes((await store.get('k'))?.data, payload(4, 10));
  }));

test('a load that a delete or a put overtakes brings back nothing, and one outlasts an outage', () =>
  withBacking({}, async ({ cluster, store, s3, coldStart }) => {
    for (const key of ['deleted', 'overwritten', 'k']) await store.put(key, payload(1, MiB), EAGER);
    const [cold, writer] = [await coldStart(), await cluster.connect()];
    for (const key of ['deleted', 'overwritten']) {
      const download = s3.hold('get', key);
      const get = cold.get(key);
      await download.reached();
      await (key === 'deleted' ? writer.del(key) : writer.put(key, payload(2, 10), LAZY));
      await download.release();
      const expected = key === 'deleted' ? undefined : payload(2, 10);
      expect((await get)?.data).toEqual(expected);
      expect((await writer.get(key))?.data).toEqual(expected);
    }

    s3.refuse();
    await expect(cold.get('k', { timeoutMs: 1000 })).rejects.toMatchObject({
      code: expect.stringMatching(/TIMEOUT|UNAVAILABLE/),
    });
    s3.accept();
    expectBytes((await cold.get('k'))?.data, payload(1, MiB));
  }));

describe('an object that another tool wrote', () => {
  const THEIRS = payload(1, 2 * MiB + 3);

  test('is served under --read-through, and is never overwritten or deleted', () =>
    withBacking({ flags: ['--read-through'] }, async ({ store, bucket, s3 }) => {
      for (const key of ['read', 'put', 'deleted', 'set/a b+层.txt'])
        await bucket.write(key, THEIRS);
      expect(await store.exists(['read', 'absent'])).toEqual([true, false]);
      expect(await store.stat('read')).toMatchObject({ size: THEIRS.length });
      expect(await store.get('absent')).toBeNull();
      for (const key of ['read', 'read', 'deleted', 'set/a b+层.txt']) {
        expectBytes((await store.get(key))?.data, THEIRS);
      }
      expect(s3.downloadedBytes('read')).toBe(THEIRS.length);

      await expectFailure(store.put('put', payload(2, 10), EAGER), 'DENIED', /--overwrite-foreign/);
      await store.del('put');
      await store.del('deleted');
      await store.put('read', payload(2, 10));
      await untilClean(store);
      for (const key of ['read', 'put', 'deleted']) expectBytes(await bucket.read(key), THEIRS);
    }));

  test('is otherwise a miss, and is replaced under --overwrite-foreign', () =>
    withBacking({ flags: ['--overwrite-foreign'] }, async ({ bucket, coldStart }) => {
      await bucket.write('k', THEIRS);
      const cold = await coldStart();
      expect(await cold.get('k')).toBeNull();
      await cold.put('k', payload(2, 10), EAGER);
      expectBytes(await bucket.read('k'), payload(2, 10));
    }));
});
