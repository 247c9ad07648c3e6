import { TorteError } from 'torte';
import { MAX_KEPT_STATUSES } from '../../packages/protocol/limits';
import { KiB, MiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  expectFailure,
  payload,
  sharedCluster,
  TRANSPORTS,
  type Store,
} from '../testing';

const onCluster = sharedCluster({ providers: 3 });

/** Consecutive views, cut at these offsets. */
function cut(buffer: Buffer, offsets: number[]): Buffer[] {
  return [0, ...offsets].map((start, i) => buffer.subarray(start, offsets[i]));
}

describe.each(TRANSPORTS)('over %s', (transport) => {
  const onStore = (body: (store: Store, key: string) => Promise<void>) =>
    onCluster(async (cluster) => {
      const store = await cluster.connect({ transports: [transport] });
      const key = expect.getState().currentTestName!;
      await body(store, key);
      await store.del(key);
    });

  test('a put, a get and a del each return an id at once and end COMPLETE', () =>
    onStore(async (store, key) => {
      const data = payload(1, 2 * MiB + 1);
      const put = store.asyncPut(key, data, { dramReplicas: 1 });
      expect(store.queryTask(put).state).toMatch(/^(WAITING|PENDING)$/);
      const written = await store.waitTask(put);
      expect(written).toMatchObject({
        state: 'COMPLETE',
        key,
        dramReplicated: 1,
        nvmeofReplicated: 0,
        flushed: false,
      });
      expect(written.error).toBeUndefined();
      expect(Number.isSafeInteger(written.version) && written.version! > 0).toBe(true);
      expect(store.queryTask(put)).toEqual(written);

      const copy = Buffer.alloc(data.length);
      expect(await store.waitTask(store.asyncGet(key, copy))).toMatchObject({
        state: 'COMPLETE',
        key,
        version: written.version,
        size: data.length,
        bytesRead: data.length,
        shouldCache: expect.any(Boolean),
      });
      expectBytes(copy, data);
      const moved = store.bytesByTransport();
      expect(moved).toEqual({
        local: 0,
        shm: 0,
        rdma: 0,
        tcp: 0,
        nvmeof: 0,
        [transport]: 2 * data.length,
      });

      expect(await store.waitTask(store.asyncDel(key))).toMatchObject({ state: 'COMPLETE', key });
      const missing = await store.waitTask(store.asyncGet(key, copy));
      expect(missing).toMatchObject({ state: 'FAILED', version: -1, error: { code: 'NOT_FOUND' } });
      expect(missing.error).toBeInstanceOf(TorteError);
    }));

  test('a put gathers and a get scatters, wherever the buffers are cut', () =>
    onStore(async (store, key) => {
      const data = payload(2, 3 * MiB + 17);
      const pieces = cut(data, [0, 1, 64 * KiB - 1, 64 * KiB - 1, MiB + 3]).map((p) =>
        Uint8Array.from(p),
      );
      await store.put(key, pieces);

      const crumbs = Array.from({ length: 3000 }, (_, i) => (i + 1) * 1001);
      for (const offsets of [[5, MiB, MiB, 2 * MiB + 64 * KiB + 1], crumbs]) {
        const scattered = cut(data, offsets).map(({ length }) => Buffer.alloc(length));
        await store.getInto(key, scattered);
        expectBytes(Buffer.concat(scattered), data);
      }
    }));

  test('a get reads from its offset, is cut short by its buffers, and touches no more than it read', () =>
    onStore(async (store, key) => {
      const size = 2 * MiB + 100;
      const data = payload(3, size);
      await store.put(key, data);
      for (const offset of [0, 1, 64 * KiB - 1, 64 * KiB, MiB - 1, 2 * MiB, size - 1, size]) {
        for (const length of [0, 1, 64 * KiB, MiB + 2, size + 50]) {
          const guarded = Buffer.alloc(length + 20, 0xee);
          const expected = Buffer.from(guarded);
          const bytesRead = data.copy(expected, 10, offset, Math.min(offset + length, size));
          const task = store.asyncGet(key, guarded.subarray(10, 10 + length), { offset });
          expect(await store.waitTask(task)).toMatchObject({ state: 'COMPLETE', size, bytesRead });
          expectBytes(guarded, expected);
        }
      }
    }));

  test('replicas go to different providers', () =>
    onStore(async (store, key) => {
      const data = payload(4, 3 * MiB);
      for (const dramReplicas of [2, 3]) {
        const status = await store.waitTask(store.asyncPut(key, data, { dramReplicas }));
        expect(status).toMatchObject({ state: 'COMPLETE', dramReplicated: dramReplicas });
        const stat = (await store.stat(key, { blocks: true }))!;
        expect(stat).toMatchObject({ dramReplicated: dramReplicas, config: { dramReplicas } });
        for (const offset of [0, MiB, 2 * MiB]) {
          const holders = stat.blocks!.filter((b) => b.offset === offset).map((b) => b.provider);
          expect(holders).toHaveLength(dramReplicas);
          expect(new Set(holders).size).toBe(dramReplicas);
        }
        expectBytes((await store.get(key))?.data, data);
      }
    }));

  test('tasks on one key take effect in the order submitted, whatever their sizes', () =>
    onStore(async (store, key) => {
      let current: Buffer | null = null;
      const checks: Promise<void>[] = [];
      const versions: Promise<number>[] = [];
      for (const [step, choice] of payload(5, 150).entries()) {
        const expected = current;
        if (choice % 5 < 2) {
          current = payload(step, [0, 10, 70 * KiB, 5 * MiB][choice % 4]);
          versions.push(store.put(key, current).then(({ version }) => version));
        } else if (choice % 5 === 2) {
          current = null;
          checks.push(store.del(key).then((existed) => expect(existed).toBe(expected !== null)));
        } else {
          checks.push(
            store
              .get(key)
              .then((got) =>
                expected ? expectBytes(got?.data, expected) : expect(got).toBeNull(),
              ),
          );
        }
      }
      const [rising] = await Promise.all([Promise.all(versions), ...checks]);
      expect(rising).toEqual([...new Set(rising)].sort((a, b) => a - b));
    }));

  test('changing the buffer after a put has ended changes no stored byte', () =>
    onStore(async (store, key) => {
      const buffer = store.alloc(4 * MiB).fill(payload(6, 4 * MiB));
      await store.put(key, buffer);
      buffer.fill(0);
      expectBytes((await store.get(key))?.data, payload(6, 4 * MiB));
    }));
});

test('a get below minVersion fails at once, names the newest version and reads nothing', () =>
  onCluster(async (cluster) => {
    const store = await cluster.connect();
    const { version } = await store.put('min', Buffer.from('new'));
    const buffer = Buffer.from('---');
    const get = (key: string, minVersion: number) =>
      store.waitTask(store.asyncGet(key, buffer, { minVersion }));
    const notReady = { state: 'FAILED', error: { code: 'VERSION_NOT_READY' }, bytesRead: 0 };

    expect(await get('min', version + 1)).toMatchObject({ ...notReady, version });
    expect(await get('never put', 1)).toMatchObject({ ...notReady, version: -1 });
    await expectFailure(store.get('never put', { minVersion: 1 }), 'VERSION_NOT_READY');
    expect(buffer.toString()).toBe('---');
    expect(await get('min', version)).toMatchObject({ state: 'COMPLETE', version });
    expect(buffer.toString()).toBe('new');
  }));

test('ifVersion guards puts and deletes, and 0 means absent', () =>
  onCluster(async (cluster) => {
    const store = await cluster.connect();
    const put = (text: string, ifVersion: number) =>
      store.put('guarded', Buffer.from(text), { ifVersion });
    const del = (ifVersion: number) => store.waitTask(store.asyncDel('guarded', { ifVersion }));

    await expectFailure(put('absent', 5), 'CONFLICT');
    const first = await put('first', 0);
    await expectFailure(put('again', 0), 'CONFLICT', new RegExp(`${first.version}`));
    const second = await put('second', first.version);
    await expectFailure(put('stale', first.version), 'CONFLICT');
    expect(await del(first.version)).toMatchObject({
      state: 'FAILED',
      error: { code: 'CONFLICT' },
    });
    expect((await store.get('guarded'))?.data.toString()).toBe('second');

    expect(await del(second.version)).toMatchObject({ state: 'COMPLETE' });
    expect((await put('third', 0)).version).toBeGreaterThan(second.version);
  }));

test('of clients that race to create a key, one wins', () =>
  onCluster(async (cluster) => {
    const stores = await Promise.all([1, 2, 3, 4].map(() => cluster.connect()));
    const ends = await Promise.all(
      stores.map((store, i) =>
        store.waitTask(store.asyncPut('once', payload(i, MiB), { ifVersion: 0 })),
      ),
    );
    const outcomes = ends.map(({ state, error }) => error?.code ?? state);
    expect(outcomes.toSorted()).toEqual(['COMPLETE', 'CONFLICT', 'CONFLICT', 'CONFLICT']);
    expectBytes((await stores[0].get('once'))?.data, payload(outcomes.indexOf('COMPLETE'), MiB));
  }));

describe('bad arguments give an INVALID task that names them', () => {
  const bytes = Buffer.alloc(1);
  const wrong = (value: unknown) => value as never;

  test.each<[string, RegExp, (store: Store) => ReturnType<Store['asyncPut']>]>([
    ['a key that is no string', /key/, (s) => s.asyncPut(wrong(7), bytes)],
    ['a key with a lone surrogate', /key/, (s) => s.asyncPut('\ud800', bytes)],
    ['a missing key', /key/, (s) => s.asyncDel(wrong(undefined))],
    ['a string for bytes', /buffer/i, (s) => s.asyncPut('bad', wrong('text'))],
    ['null among buffers', /buffer/i, (s) => s.asyncPut('bad', [bytes, wrong(null)])],
    ['no buffers', /buffer/i, (s) => s.asyncGet('bad', wrong(undefined))],
    ['negative replicas', /dramReplicas/, (s) => s.asyncPut('bad', bytes, { dramReplicas: -1 })],
    ['half a replica', /dramReplicas/, (s) => s.asyncPut('bad', bytes, { dramReplicas: 1.5 })],
    ['an unknown flush mode', /flush/, (s) => s.asyncPut('bad', bytes, { flush: wrong('soon') })],
    ['a negative offset', /offset/, (s) => s.asyncGet('bad', bytes, { offset: -1 })],
    ['an offset above 2^53', /offset/, (s) => s.asyncGet('bad', bytes, { offset: 2 ** 60 })],
    ['NaN for minVersion', /minVersion/, (s) => s.asyncGet('bad', bytes, { minVersion: NaN })],
    ['a string for ifVersion', /ifVersion/, (s) => s.asyncDel('bad', { ifVersion: wrong('1') })],
    ['a negative timeout', /timeoutMs/, (s) => s.asyncDel('bad', { timeoutMs: -1 })],
    ['a signal that is none', /signal/, (s) => s.asyncDel('bad', { signal: wrong({}) })],
  ])('%s', (_, message, submit) =>
    onCluster(async (cluster) => {
      const store = await cluster.connect();
      const task = submit(store);
      const invalid = {
        state: 'INVALID',
        error: { code: 'INVALID', message: expect.stringMatching(message) },
      };
      expect(store.queryTask(task)).toMatchObject(invalid);
      expect(await store.waitTask(task)).toMatchObject(invalid);
      expect(await store.exists(['bad'])).toEqual([false]);
    }),
  );
});

test('an id that was never given, or whose status is no longer kept, is NOT_FOUND', () =>
  onCluster(async (cluster) => {
    const store = await cluster.connect();
    const notFound = expect.objectContaining({ code: 'NOT_FOUND' });
    expect(() => store.queryTask(404)).toThrow(notFound);
    await expectFailure(store.waitTask(404), 'NOT_FOUND');

    const tasks = Array.from({ length: MAX_KEPT_STATUSES + 1 }, (_, i) =>
      store.asyncDel(`absent/${i}`),
    );
    await store.waitTask(tasks.at(-1)!);
    expect(() => store.queryTask(tasks[0])).toThrow(notFound);
    expect(store.queryTask(tasks[1]).state).toBe('COMPLETE');
  }));
