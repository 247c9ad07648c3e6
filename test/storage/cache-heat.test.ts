// Heat admission and getOrLoad, as a client sees them.

import type { PutOptions } from 'torte';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, payload, sharedCluster, until, type Store } from '../testing';

const inCluster = sharedCluster({ memory: '16MiB' });
const withStore = (body: (store: Store) => Promise<void>) => () =>
  inCluster(async (cluster) => body(await cluster.connect()));
const value = payload(1, 1000);

/** A load that ends when it is told to. */
function heldLoad() {
  let release!: (bytes: Buffer) => void;
  const loaded = new Promise<Buffer>((resolve) => (release = resolve));
  return { load: jest.fn(() => loaded), release };
}

test(
  'the second miss says shouldCache',
  withStore(async (store) => {
    const miss = () => store.waitTask(store.asyncGet('missed', Buffer.alloc(1)));
    expect(await miss()).toMatchObject({ state: 'FAILED', shouldCache: false });
    expect(await miss()).toMatchObject({ state: 'FAILED', shouldCache: true });
  }),
);

test(
  'getOrLoad stores a value once its key is hot, with the options given',
  withStore(async (store) => {
    const load = jest.fn(() => value);
    expectBytes(await store.getOrLoad('warming', load), value);
    expect(await store.stat('warming')).toBeNull();
    expectBytes(await store.getOrLoad('warming', load, { evictable: false }), value);
    expect(await store.stat('warming')).toMatchObject({ evictable: false });
    expectBytes(await store.getOrLoad('warming', load), value);
    expect(load).toHaveBeenCalledTimes(2);
  }),
);

test(
  'concurrent callers share one load, own their bytes, and cancel alone',
  withStore(async (store) => {
    const { load, release } = heldLoad();
    const aborter = new AbortController();
    const canceled = store.getOrLoad('shared', load, { signal: aborter.signal });
    const calls = Array.from({ length: 5 }, () => store.getOrLoad('shared', load));
    await until(() => load.mock.calls.length > 0);
    aborter.abort();
    await expectFailure(canceled, 'CANCELED');
    const given = Buffer.from(value);
    release(given);
    for (const bytes of await Promise.all(calls)) {
      expectBytes(bytes, value);
      bytes.fill(0);
    }
    expect(load).toHaveBeenCalledTimes(1);
    expectBytes(given, value);
    expectBytes((await store.get('shared'))?.data, value);
  }),
);

test(
  'a failing load rejects all its callers, and is not remembered',
  withStore(async (store) => {
    const reason = new Error('no source');
    const load = jest.fn((): Buffer => {
      throw reason;
    });
    const outcomes = await Promise.allSettled(
      [1, 2, 3].map(() => store.getOrLoad('failing', load)),
    );
    expect(outcomes).toEqual(Array(3).fill({ status: 'rejected', reason }));
    expect(load).toHaveBeenCalledTimes(1);
    expect(String(await store.getOrLoad('failing', () => 'text'))).toBe('text');
  }),
);

test(
  'a load does not overwrite a put that overtook it',
  withStore(async (store) => {
    const { load, release } = heldLoad();
    await store.get('raced');
    const call = store.getOrLoad('raced', load);
    await until(() => load.mock.calls.length > 0);
    const { version } = await store.put('raced', Buffer.from('newer'));
    release(value);
    expectBytes(await call, value);
    expect(await store.stat('raced')).toMatchObject({ version });
  }),
);

test(
  'bad arguments are INVALID, and load nothing',
  withStore(async (store) => {
    const load = jest.fn(() => value);
    const ttls = [0, -1, NaN, Infinity, '5s', null].map((ttlMs) => ({ ttlMs }));
    for (const options of [...ttls, { evictable: 'false' }, { evictable: 0 }] as PutOptions[]) {
      const name = new RegExp(Object.keys(options)[0]);
      await expectFailure(store.put('bad', value, options), 'INVALID', name);
      await expectFailure(store.getOrLoad('bad', load, options), 'INVALID', name);
    }
    await expectFailure(store.getOrLoad('', load), 'INVALID');
    expect(load).not.toHaveBeenCalled();
    await expectFailure(store.getOrLoad('bad', value as never), 'INVALID', /function/);
    await expectFailure(
      store.getOrLoad('bad', () => undefined as never),
      'INVALID',
      /must give/,
    );
  }),
);

test('a store that is full, stalled or down does not lose the loaded value', () =>
  inCluster(async (cluster) => {
    const store = await cluster.connect();
    const large = payload(2, 17 * MiB);
    await store.get('large');
    expectBytes(await store.getOrLoad('large', () => large), large);
    await cluster.master.freeze();
    expectBytes(await store.getOrLoad('stalled', () => value, { timeoutMs: 100 }), value);
    await cluster.master.kill();
    expectBytes(await store.getOrLoad('down', () => value, { timeoutMs: 100 }), value);
  }));
