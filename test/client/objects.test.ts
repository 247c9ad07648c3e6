import { Readable } from 'node:stream';
import { key } from 'torte';
import { MAX_KEYS_PER_EXISTS, MAX_LIST_PAGE } from '../../packages/protocol/limits';
import { KiB, MiB } from '../../packages/runtime/sizes';
import {
  Child,
  expectBytes,
  expectFailure,
  payload,
  ROOT,
  sharedCluster,
  TRANSPORTS,
  until,
  untilPoolIsEmpty,
  type Cluster,
  type Store,
  type Transport,
} from '../testing';

const SEGMENT_BYTES = 48 * MiB;
const onCluster = sharedCluster({ providers: 3, memory: `${SEGMENT_BYTES}` });

async function listed(store: Store, prefix?: string) {
  const objects = [];
  for await (const object of store.list({ prefix })) objects.push(object);
  return objects;
}

const keysOf = (objects: { key: string }[]) => objects.map(({ key }) => key).sort();

/** Each test also shows that all the space it used comes back. */
function onStore(body: (store: Store, cluster: Cluster) => Promise<void>, transport?: Transport) {
  return onCluster(async (cluster) => {
    const store = await cluster.connect({ transports: transport && [transport] });
    try {
      await body(store, cluster);
    } finally {
      await Promise.all((await listed(store)).map(({ key }) => store.del(key)));
    }
    await untilPoolIsEmpty(store);
  });
}

function* chunksOf(data: Buffer, chunkBytes: number): Generator<Buffer> {
  for (let at = 0; at < data.length; at += chunkBytes) yield data.subarray(at, at + chunkBytes);
}

const collect = async (stream: Readable) => Buffer.concat(await stream.toArray());

describe.each(TRANSPORTS)('over %s', (transport) => {
  const SIZES = [
    0,
    1,
    16 * KiB + 1,
    64 * KiB,
    MiB - 1,
    16 * MiB,
    16 * MiB + 1,
    SEGMENT_BYTES + MiB + 3,
  ];

  test.each(SIZES)('an object of %i bytes comes back the same, as a buffer or a stream', (size) =>
    onStore(async (store, cluster) => {
      const reader = await cluster.connect({ transports: [transport] });
      const data = payload(size, size);
      const { version } = await store.put('buffer', data);
      expectBytes(await collect(reader.getStream('buffer')), data);
      expect(await store.stat('buffer')).toMatchObject({ version, size });
      expect(await store.del('buffer')).toBe(true);

      const streamed = await store.putStream('stream', Readable.from(chunksOf(data, 100_003)));
      const got = await reader.get('stream');
      expect([got?.version, got?.size]).toEqual([streamed.version, size]);
      expect(Buffer.isBuffer(got?.data)).toBe(true);
      expectBytes(got?.data, data);
    }, transport),
  );

  test('get and getStream read ranges', () =>
    onStore(async (store) => {
      const data = payload(1, 18 * MiB);
      await store.put('key', data);
      for (const [offset, length] of [
        [0, 0],
        [3, 5],
        [MiB - 1, 16 * MiB + 2],
        [17 * MiB, 5 * MiB],
        [18 * MiB, 1],
        [17 * MiB + 1],
      ]) {
        const expected = data.subarray(offset).subarray(0, length);
        const got = await store.get('key', { offset, length });
        expect(got?.size).toBe(data.length);
        expectBytes(got?.data, expected);
        expectBytes(await collect(store.getStream('key', { offset, length })), expected);
      }
    }, transport));

  test('a stream that has begun reads its version to the end, though the key is overwritten', () =>
    onStore(async (store, cluster) => {
      const writer = await cluster.connect();
      await writer.put('key', payload(1, 60 * MiB));
      const chunks: Buffer[] = [];
      for await (const chunk of store.getStream('key')) {
        if (chunks.push(chunk) === 1) await writer.put('key', payload(2, 60 * MiB));
      }
      expectBytes(Buffer.concat(chunks), payload(1, 60 * MiB));
    }, transport));

  test('a stream that its reader abandons lets go of the version', () =>
    onStore(async (store) => {
      await store.put('key', payload(1, 60 * MiB));
      for await (const chunk of store.getStream('key')) {
        expectBytes(chunk, payload(1, chunk.length));
        break;
      }
    }, transport));

  test('a source that fails midway leaves the old version, and its error reaches the caller', () =>
    onStore(async (store) => {
      await store.put('key', Buffer.from('old'));
      function* failing() {
        yield* chunksOf(payload(1, 40 * MiB), MiB);
        throw new Error('the disk fell out');
      }
      await expect(store.putStream('key', Readable.from(failing()))).rejects.toThrow(
        'the disk fell out',
      );
      expect((await store.get('key'))?.data.toString()).toBe('old');
    }, transport));

  test('a stream larger than the pool fails with FULL, and its source is closed', () =>
    onStore(async (store) => {
      const chunk = Buffer.alloc(MiB);
      const endless = new Readable({ read: () => endless.push(chunk) }) as Readable;
      await expectFailure(store.putStream('key', endless), 'FULL');
      await until(() => endless.destroyed);
      expect(await store.get('key')).toBeNull();
    }, transport));

  test('memory from alloc, registered memory and shared memory all carry bytes', () =>
    onStore(async (store) => {
      const data = payload(1, 2 * MiB + 5);
      const allocated = store.alloc(data.length);
      expect(Buffer.isBuffer(allocated)).toBe(true);
      expectBytes(allocated, Buffer.alloc(data.length));
      expect(store.alloc(0)).toHaveLength(0);
      const registered = Buffer.concat([Buffer.alloc(3), data]).subarray(3);
      const registration = store.register(registered);
      const shared = new Uint8Array(new SharedArrayBuffer(data.length));

      await store.put('key', registered);
      await store.getInto('key', allocated);
      await store.put('key', allocated);
      await store.getInto('key', shared);
      await store.put('key', shared);
      registration.close();
      await store.getInto('key', registered.fill(0));
      expectBytes(registered, data);
    }, transport));
});

test('a missing key is null, false or NOT_FOUND, as each call can say it', () =>
  onStore(async (store) => {
    expect(await store.get('absent')).toBeNull();
    expect(await store.getInto('absent', Buffer.alloc(1))).toBeNull();
    expect(await store.stat('absent')).toBeNull();
    expect(await store.del('absent')).toBe(false);
    await expectFailure(collect(store.getStream('absent')), 'NOT_FOUND', /absent/);
  }));

test('keys are compared exactly, however odd', () =>
  onStore(async (store) => {
    const keys = [
      ...['a', 'A', '\ufeffa', 'a\ufeff', '\ufeff', ' a', 'a ', 'a\0', 'a\0b', 'a\n', '\x1b[2J'],
      ...['\u00e9', 'e\u0301', '\ufffd', '🍰', '/', '//', '../..', '.', '%2F', '__proto__', '*'],
      ...['k'.repeat(1024), '🍰'.repeat(256), key('a/b', '100%'), key('a', 'b/100%')],
    ];
    await Promise.all(keys.map((name) => store.put(name, Buffer.from(name))));
    for (const name of keys) {
      expect((await store.get(name))?.data.toString()).toBe(name);
      expect((await store.stat(name))?.key).toBe(name);
    }
    expect(keysOf(await listed(store))).toEqual(keys.toSorted());
    expect(keysOf(await listed(store, '\ufeff'))).toEqual(['\ufeff', '\ufeffa']);
    expect(keysOf(await listed(store, '*'))).toEqual(['*']);
    expect(key('a/b', '100%')).toBe('a%2Fb/100%25');
  }));

test('list and exists go past one page, and give each key once', () =>
  onStore(async (store) => {
    const count = Math.max(2 * MAX_LIST_PAGE, MAX_KEYS_PER_EXISTS) + 2;
    const keys = Array.from({ length: count }, (_, i) => `${i % 2 ? 'odd' : 'even'}/${i}`);
    const objects = await Promise.all(
      keys.map(async (key, i) => ({
        key,
        size: i % 3,
        useCount: 0,
        lastAccessMs: expect.any(Number),
        version: (await store.put(key, Buffer.alloc(i % 3))).version,
      })),
    );
    const byKey = (a: { key: string }, b: { key: string }) => (a.key < b.key ? -1 : 1);
    expect((await listed(store)).sort(byKey)).toEqual(objects.sort(byKey));
    expect(await listed(store, 'none/')).toEqual([]);

    const deleted: string[] = [];
    for await (const { key } of store.list({ prefix: 'odd/' })) {
      deleted.push(key);
      store.asyncDel(key);
    }
    expect(deleted.sort()).toEqual(keys.filter((_, i) => i % 2).sort());
    expect(await store.exists(keys)).toEqual(keys.map((_, i) => i % 2 === 0));
    expect(await store.exists([])).toEqual([]);
  }));

test('stat and status agree on where an object is', () =>
  onStore(async (store, cluster) => {
    const { version } = await store.put('key', payload(1, 5 * MiB), { dramReplicas: 2 });
    const { blocks, providers, ...stat } = (await store.stat('key', { blocks: true }))!;
    expect(stat).toMatchObject({
      key: 'key',
      version,
      size: 5 * MiB,
      dramReplicated: 2,
      nvmeofReplicated: 0,
      config: { dramReplicas: 2, nvmeofReplicas: 0, flush: 'none' },
    });
    expect(blocks).toHaveLength(10);
    expect(providers.toSorted()).toEqual([...new Set(blocks!.map((b) => b.provider))].sort());
    expect((await store.stat('key'))?.blocks).toBeUndefined();

    const status = await store.status();
    expect(status).toMatchObject({
      leader: cluster.address,
      objects: 1,
      underReplicated: 0,
      dirty: 0,
      clients: 1,
      quarantinedBytes: 0,
    });
    expect(status.providers.map(({ name }) => name).sort()).toEqual(
      cluster.providers.map(({ name }) => name).sort(),
    );
    for (const { name, state, segments } of status.providers) {
      const held = blocks!.filter(({ provider }) => provider === name);
      expect(state).toBe('alive');
      expect(segments).toEqual([
        { id: expect.any(Number), tier: 'dram', size: SEGMENT_BYTES, used: held.length * MiB },
      ]);
      for (const block of held)
        expect(block).toMatchObject({ tier: 'dram', length: MiB, segmentId: segments[0].id });
    }
  }));

test('a client sees what another wrote when it asks for that version', () =>
  onStore(async (store, cluster) => {
    const other = await cluster.connect();
    for (const text of ['one', 'two', 'three']) {
      const { version } = await other.put('key', Buffer.from(text));
      expect((await store.get('key', { minVersion: version }))?.data.toString()).toBe(text);
    }
  }));

test('the package can be imported by name, and finds the Master through $TORTE_MASTER', () =>
  onStore(async (store, cluster) => {
    const source = `import { connect, key, TorteError } from 'torte';
      const store = await connect();
      await store.put(key('from', 'a module'), Buffer.from(TorteError.name));
      await store.close();`;
    const child = new Child('module', ['--input-type=module', '-e', source], {
      cwd: ROOT,
      env: { TORTE_MASTER: cluster.address },
    });
    cluster.onStop(() => child.kill());
    expect([(await child.exited).code, child.stderr]).toEqual([0, '']);
    expect((await store.get('from/a module'))?.data.toString()).toBe('TorteError');
  }));
