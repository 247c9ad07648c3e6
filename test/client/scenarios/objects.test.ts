// Objects, keys and their errors, as both clients must treat them.

import { MAX_KEYS_PER_EXISTS, MAX_LIST_PAGE } from '../../../packages/protocol/limits';
import { KiB, MiB } from '../../../packages/runtime/sizes';
import { expectBytes, freeAddress, payload, TRANSPORTS, until } from '../../testing';
import type { ConnectOptions } from '../../testing';
import { ended, expectCode, type Client } from './testing/client';
import { forEachClient } from './testing/driver';
import { sharedStage, type Stage } from './testing/stage';

const onStage = sharedStage({ providers: 2, memory: '12MiB' });
const text = (value: string) => Buffer.from(value);
const wrong = (value: unknown) => value as never;
const keysOf = (entries: { key: string }[]) => entries.map(({ key }) => key).sort();
const cut = (data: Buffer, offsets: number[]) =>
  [0, ...offsets].map((start, i) => data.subarray(start, offsets[i]));

forEachClient((driver) => {
  const scenario = (
    name: string,
    body: (client: Client, stage: Stage) => Promise<void>,
    options?: ConnectOptions,
  ) =>
    test(name, () =>
      onStage(driver, async (stage) =>
        body(await driver.connect(stage.cluster.address, options), stage),
      ),
    );

  describe.each(TRANSPORTS)('over %s', (transport) => {
    const over = { transports: [transport] };

    scenario(
      'objects from empty to several shards pass both ways between clients',
      async (client, { witness }) => {
        let moved = 0;
        for (const size of [0, 1, 16 * KiB + 1, 64 * KiB, MiB - 1, MiB, 3 * MiB + 5]) {
          const version = await client.put('theirs', payload(1, size));
          const got = await witness.get('theirs', { minVersion: version });
          expect([got?.version, got?.size]).toEqual([version, size]);
          expectBytes(got?.data, payload(1, size));

          const { version: minVersion } = await witness.put('ours', payload(2, size));
          expectBytes(await client.get('ours', { minVersion }), payload(2, size));
          moved += 2 * size;
        }
        const none = { local: 0, shm: 0, rdma: 0, tcp: 0, nvmeof: 0 };
        expect(await client.bytesByTransport()).toEqual({ ...none, [transport]: moved });
      },
      over,
    );

    scenario(
      'a put gathers and a get scatters, wherever the buffers are cut',
      async (client) => {
        const data = payload(2, 2 * MiB + 17);
        const version = await client.put(
          'key',
          cut(data, [0, 1, 64 * KiB - 1, 64 * KiB - 1, MiB + 3]),
        );
        const pieces = cut(Buffer.alloc(data.length), [5, MiB, MiB, MiB + 64 * KiB + 1]);
        const held = await Promise.all(pieces.map((piece) => client.hold(piece)));
        const size = data.length;
        expect(await client.getInto('key', held)).toEqual({ version, size, bytesRead: size });
        expectBytes(
          Buffer.concat(await Promise.all(held.map((each) => client.bytesOf(each)))),
          data,
        );
        await client.put('key', []);
        expectBytes(await client.get('key'), Buffer.alloc(0));
      },
      over,
    );

    scenario(
      'a range is cut short by its buffer or by the object, and a tail is untouched',
      async (client) => {
        const size = MiB + 100 * KiB;
        const data = payload(3, size);
        const version = await client.put('key', data);
        for (const offset of [0, 1, 64 * KiB, MiB - 1, size - 1, size]) {
          for (const length of [0, 1, 64 * KiB, 130 * KiB + 2]) {
            const expected = Buffer.alloc(length, 0xee);
            const memory = await client.hold(expected);
            const bytesRead = data.copy(expected, 0, offset, Math.min(offset + length, size));
            expect(await client.getInto('key', memory, { offset })).toEqual({
              version,
              size,
              bytesRead,
            });
            expectBytes(await client.bytesOf(memory), expected);
            expectBytes(
              await client.get('key', { offset, length }),
              expected.subarray(0, bytesRead),
            );
          }
        }
        expectBytes(await client.get('key', { offset: 7 }), data.subarray(7));
        await expectCode(client.get('key', { offset: size + 1 }), 'INVALID', /offset/);
      },
      over,
    );

    scenario(
      'each replica is whole, and outlives a change to the buffer it came from',
      async (client, { cluster }) => {
        const memory = await client.hold(payload(4, 2 * MiB));
        await client.put('key', memory, { dramReplicas: 2 });
        await client.overwrite(memory, Buffer.alloc(2 * MiB));
        const stat = await client.stat('key');
        expect(stat?.providers.toSorted()).toEqual(
          cluster.providers.map(({ name }) => name).sort(),
        );
        expectBytes(await client.get('key'), payload(4, 2 * MiB));
      },
      over,
    );

    scenario(
      "a key read many times shows its reader's writes at once, and another's after sync",
      async (client, { witness }) => {
        for (let seed = 0; seed < 8; seed++) {
          const data = payload(seed, 20 * KiB);
          if (seed % 2) await witness.put('key', data).then(() => client.sync());
          else await client.put('key', data);
          for (let reads = 0; reads < 3; reads++) expectBytes(await client.get('key'), data);
        }
        await witness.del('key');
        await witness.sync({ cluster: true });
        expect(await client.get('key')).toBeNull();
      },
      over,
    );
  });

  scenario('a missing key is null, false or NOT_FOUND, as each call can say it', async (client) => {
    expect(await client.get('absent')).toBeNull();
    expect(await client.getInto('absent', Buffer.alloc(1))).toBeNull();
    expect(await client.stat('absent')).toBeNull();
    expect(await client.del('absent')).toBe(false);
    await expectCode(client.replicate('absent', { dramReplicas: 2 }), 'NOT_FOUND', /absent/);
  });

  scenario(
    'a get below minVersion fails, names the newest version and reads nothing',
    async (client) => {
      const version = await client.put('key', text('new'));
      const memory = await client.hold(text('---'));
      const get = (key: string, minVersion: number) =>
        ended(client, client.asyncGet(key, memory, { minVersion }));
      const notReady = { state: 'FAILED', error: { code: 'VERSION_NOT_READY' }, bytesRead: 0 };
      expect(await get('key', version + 1)).toMatchObject({ ...notReady, version });
      expect(await get('absent', 1)).toMatchObject({ ...notReady, version: -1 });
      await expectCode(client.get('absent', { minVersion: 1 }), 'VERSION_NOT_READY');
      await expect(client.get('key', { minVersion: version + 1 })).rejects.toMatchObject({
        version,
      });
      expect(await client.bytesOf(memory)).toEqual(text('---'));
      expect(await get('key', version)).toMatchObject({ state: 'COMPLETE', version });
      expect(await client.bytesOf(memory)).toEqual(text('new'));
    },
  );

  scenario('ifVersion guards puts, replicates and deletes, and 0 means absent', async (client) => {
    const put = (value: string, ifVersion: number) => client.put('key', text(value), { ifVersion });
    await expectCode(put('absent', 5), 'CONFLICT');
    const first = await put('first', 0);
    await expectCode(put('again', 0), 'CONFLICT', new RegExp(`${first}`));
    const second = await put('second', first);
    await expectCode(put('stale', first), 'CONFLICT');
    await expectCode(client.del('key', { ifVersion: first }), 'CONFLICT');
    await expectCode(client.replicate('key', { dramReplicas: 2, ifVersion: first }), 'CONFLICT');
    expect(await client.get('key')).toEqual(text('second'));
    expect(await client.del('key', { ifVersion: second })).toBe(true);
    expect(await put('third', 0)).toBeGreaterThan(second);
  });

  scenario('keys are compared exactly, however odd', async (client, { witness }) => {
    const keys = [
      ...['a', 'A', '\ufeffa', 'a\ufeff', '\ufeff', ' a', 'a\0', 'a\0b', 'a\r\n', '\x1b[2J'],
      ...['\u00e9', 'e\u0301', '\ufffd', '🍰', '/', '../..', '%2F', '*'],
      ...['k'.repeat(1024), '🍰'.repeat(256)],
    ];
    await Promise.all(keys.map((key) => client.put(key, text(key))));
    for (const key of keys) {
      expect(await client.get(key)).toEqual(text(key));
      expect((await witness.get(key))?.data).toEqual(text(key));
      expect((await client.stat(key))?.key).toBe(key);
    }
    expect(keysOf(await client.list())).toEqual(keys.toSorted());
    expect(keysOf(await client.list({ prefix: '\ufeff' }))).toEqual(['\ufeff', '\ufeffa']);
    expect(await client.key('a/b', '100%', 7, '')).toBe('a%2Fb/100%25/7/');
    const refusal = client.replicate('gone\x1b[2J\u202e', { dramReplicas: 1 });
    await expectCode(refusal, 'NOT_FOUND', /gone\\u001b\[2J\\u202e/);
  });

  scenario(
    'every call refuses a key that is empty, too long, ill-formed or no string',
    async (client) => {
      for (const [key, message] of [
        ['', /empty/],
        ['k'.repeat(1025), /1025 bytes.*1024/],
        [`${'🍰'.repeat(256)}k`, /1025 bytes/],
        ['a\ud800', /surrogate/],
        [wrong(7), /key must be a str/],
      ] as const) {
        await expectCode(client.put(key, text('x')), 'INVALID', message);
        await expectCode(client.get(key), 'INVALID', message);
        await expectCode(client.getInto(key, text('x')), 'INVALID', message);
        await expectCode(client.del(key), 'INVALID', message);
        await expectCode(client.stat(key), 'INVALID', message);
        await expectCode(client.exists(['fine', key]), 'INVALID', message);
        await expectCode(client.replicate(key, { dramReplicas: 1 }), 'INVALID', message);
      }
      await expectCode(client.list({ prefix: '\ud800' }), 'INVALID');
      expect(await client.list()).toEqual([]);
    },
  );

  scenario('a bad argument is INVALID and is named, in a call and in a task', async (client) => {
    const bytes = text('x');
    const expectInvalid = async (call: Promise<unknown>, task: Promise<number>, name: RegExp) => {
      await expectCode(call, 'INVALID', name);
      expect(await ended(client, task)).toMatchObject({
        state: 'INVALID',
        error: { code: 'INVALID', message: expect.stringMatching(name) },
      });
    };
    const nameOf = (options: object) =>
      new RegExp(Object.keys(options)[0].replace(/[A-Z]/, '_?$&'), 'i');
    for (const options of [
      ...[-1, 1.5, '2', true].map((dramReplicas) => ({ dramReplicas })),
      ...[{ nvmeofReplicas: 2 ** 32 }, { flush: 'soon' }, { ifVersion: '1' }, { ifVersion: -1 }],
      ...[{ ttlMs: 0 }, { ttlMs: '1' }, { evictable: 'no' }, { timeoutMs: -1 }, { timeoutMs: 0 }],
    ].map(wrong)) {
      const [call, task] = [client.put('k', bytes, options), client.asyncPut('k', bytes, options)];
      await expectInvalid(call, task, nameOf(options));
    }
    for (const options of [
      { offset: -1 },
      { offset: 2 ** 60 },
      { minVersion: 0.5 },
      { allowStale: 'no' },
    ].map(wrong)) {
      const [call, task] = [client.get('k', options), client.asyncGet('k', bytes, options)];
      await expectInvalid(call, task, nameOf(options));
    }
    for (const data of ['text', 7, null, [bytes, null]].map(wrong))
      await expectInvalid(client.put('k', data), client.asyncPut('k', data), /buffer/i);
    await expectCode(client.get('k', { length: -1 }), 'INVALID', /length/);
    await expectCode(client.exists(wrong('key')), 'INVALID', /keys/);
    await expectCode(client.put('k', bytes, { dramReplicas: 0 }), 'INVALID');
    expect(await client.exists(['k'])).toEqual([false]);
  });

  scenario(
    'a put that the cluster cannot take says why, and leaves the old version',
    async (client) => {
      const version = await client.put('key', text('old'));
      const large = await client.hold(Buffer.alloc(MiB));
      await expectCode(client.put('key', Array(25).fill(large)), 'FULL');
      await expectCode(client.put('key', large, { dramReplicas: 3 }), 'NOT_ENOUGH_PROVIDERS');
      await expectCode(client.put('key', large, { nvmeofReplicas: 1 }), 'NOT_ENOUGH_PROVIDERS');
      await expectCode(client.put('key', large, { flush: 'eager' }), 'UNSUPPORTED', /backing/);
      await expectCode(client.replicate('key', { dramReplicas: 3 }), 'NOT_ENOUGH_PROVIDERS');
      expect(await client.stat('key')).toMatchObject({ version, config: { dramReplicas: 1 } });
      expect(await client.get('key')).toEqual(text('old'));
    },
  );

  scenario(
    'list and exists go past one page, and give each key once',
    async (client, { witness }) => {
      const count = Math.max(2 * MAX_LIST_PAGE, MAX_KEYS_PER_EXISTS) + 2;
      const keys = Array.from({ length: count }, (_, i) => `${i % 2 ? 'odd' : 'even'}/${i}`);
      const odd = keys.filter((_, i) => i % 2);
      await Promise.all([...odd, 'other'].map((key) => witness.put(key, Buffer.alloc(0))));
      expect(keysOf(await client.list({ prefix: 'odd/' }))).toEqual(odd.toSorted());
      expect(await client.exists(keys)).toEqual(keys.map((_, i) => i % 2 === 1));
      expect(await client.exists([])).toEqual([]);
    },
  );

  scenario(
    'replicate keeps the version, and stat and list say what any client is told',
    async (client, { witness }) => {
      const options = { evictable: false, ttlMs: 3_600_000 };
      const version = await client.put('key', payload(1, MiB + 1), options);
      for (const dramReplicas of [2, 1]) {
        expect(await client.replicate('key', { dramReplicas })).toBe(version);
        const stat = await client.stat('key');
        expect(stat).toEqual(await witness.stat('key'));
        expect(stat).toMatchObject({ version, dramReplicated: dramReplicas, evictable: false });
        expect(stat?.expiresAtMs).toBeGreaterThan(Date.now());
      }
      expectBytes(await client.get('key'), payload(1, MiB + 1));
      expect(await client.list()).toEqual([
        { key: 'key', version, size: MiB + 1, useCount: 1, lastAccessMs: expect.any(Number) },
      ]);
    },
  );

  scenario(
    'a key ends with its time to live, even for a client that keeps reading it',
    async (client) => {
      await client.put('lasting', text('x'));
      await client.put('passing', text('x'), { ttlMs: 300 });
      await until(async () => (await client.get('passing')) === null);
      expect(await client.exists(['passing', 'lasting'])).toEqual([false, true]);
      expect(await client.stat('lasting')).not.toHaveProperty('expiresAtMs');
    },
  );

  scenario(
    'connect refuses bad options, and passes over an address that is dead',
    async (_, { cluster }) => {
      const { address } = cluster;
      await expectCode(driver.connect('127.0.0.1:port'), 'INVALID');
      await expectCode(
        driver.connect(address, { transports: [wrong('pigeon')] }),
        'INVALID',
        /pigeon/,
      );
      await expectCode(driver.connect(address, { timeoutMs: -1 }), 'INVALID', /timeout/);
      const dead = await freeAddress();
      await expectCode(driver.connect(dead), 'UNAVAILABLE', new RegExp(dead));
      expect(await (await driver.connect(`${dead},${address}`)).exists(['key'])).toEqual([false]);
    },
  );
});
