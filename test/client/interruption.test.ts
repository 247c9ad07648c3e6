// Tasks that wait, are given up, or lose their connection on the way.

import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { MAX_RUNNING_BYTES, MAX_RUNNING_TASKS } from '../../packages/protocol/limits';
import { KiB, MiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  expectFailure,
  payload,
  sharedCluster,
  TRANSPORTS,
  until,
  untilPoolIsEmpty,
  type Cluster,
  type ConnectOptions,
} from '../testing';

const onCluster = sharedCluster({ providers: [{ proxied: true }] });

/** A client whose control stream the test can hold or cut. */
async function connectThroughProxy(cluster: Cluster, options: ConnectOptions = {}) {
  const control = await cluster.proxy(cluster.address);
  return { control, store: await cluster.connect({ master: control.address, ...options }) };
}

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('a task waits behind another on its key, and has no effect if canceled there', () =>
    onCluster(async (cluster) => {
      const { control, store } = await connectThroughProxy(cluster, { transports: [transport] });
      control.hold('up');
      const first = store.asyncPut('queue', payload(1, MiB));
      const second = store.asyncDel('queue');
      await until(() => store.queryTask(first).state === 'PENDING');
      expect(store.queryTask(second).state).toBe('WAITING');

      store.cancelTask(second);
      expect(await store.waitTask(second)).toMatchObject({
        state: 'CANCELED',
        error: { code: 'CANCELED' },
      });
      control.release();
      expect((await store.waitTask(first)).state).toBe('COMPLETE');
      store.cancelTask(first);
      expect(store.queryTask(first).state).toBe('COMPLETE');
      expectBytes((await store.get('queue'))?.data, payload(1, MiB));
      await store.del('queue');
    }));

  test('tasks given up while the Master is silent end at once, and never overtake a later one', () =>
    onCluster(async (cluster) => {
      const { control, store } = await connectThroughProxy(cluster, { transports: [transport] });
      await store.put('order', payload(1, MiB));
      control.hold('up');

      const buffer = Buffer.alloc(MiB);
      const timedOut = { state: 'TIMEOUT', error: { code: 'TIMEOUT' } };
      expect(
        await store.waitTask(store.asyncGet('order', buffer, { timeoutMs: 20 })),
      ).toMatchObject(timedOut);
      expect(await store.waitTask(store.asyncDel('order', { timeoutMs: 20 }))).toMatchObject(
        timedOut,
      );
      const controller = new AbortController();
      const aborted = store.put('order', payload(2, MiB), { signal: controller.signal });
      await new Promise(setImmediate);
      controller.abort();
      await expectFailure(aborted, 'CANCELED');

      const last = store.put('order', payload(3, MiB));
      control.release();
      await last;
      expectBytes((await store.get('order'))?.data, payload(3, MiB));
      expectBytes(buffer, Buffer.alloc(MiB));
      await store.del('order');
      await untilPoolIsEmpty(store);
    }));

  test('a task whose answer was lost with the connection takes effect once', () =>
    onCluster(async (cluster) => {
      const { control, store } = await connectThroughProxy(cluster, { transports: [transport] });
      const witness = await cluster.connect();
      await store.put('doomed', payload(1, MiB));

      control.hold('down');
      const deleted = store.del('doomed');
      // An empty object needs no allocation, so its commit does not wait for an answer.
      const created = store.put('created', Buffer.alloc(0), { ifVersion: 0 });
      const { version } = await until(() => witness.stat('created'));
      await until(async () => !(await witness.stat('doomed')));
      await witness.put('doomed', payload(2, MiB));
      control.cut();
      control.release();

      expect(await deleted).toBe(true);
      expect(await created).toMatchObject({ version });
      expectBytes((await store.get('doomed'))?.data, payload(2, MiB));
      await Promise.all([store.del('doomed'), store.del('created')]);
    }));

  test('chains of guarded puts run through repeated cuts, each taking effect once', () =>
    onCluster(async (cluster) => {
      const { control, store } = await connectThroughProxy(cluster, { transports: [transport] });
      let steps = 0;
      const chain = async (key: string, seed: number) => {
        for (let version = 0; control.connections <= 8; seed++) {
          const data = payload(seed, 100 * KiB);
          ({ version } = await store.put(key, data, { ifVersion: version }));
          if (++steps % 37 === 0) control.cut();
          const got = await store.get(key);
          expect(got?.version).toBe(version);
          expectBytes(got?.data, data);
        }
        expect(await store.del(key)).toBe(true);
      };
      await Promise.all([1, 2, 3, 4, 5, 6].map((n) => chain(`chain/${n}`, n * 1e6)));
      await untilPoolIsEmpty(store);
    }));
});

test('a put and a get whose data connection is cut are carried on over another', () =>
  onCluster(async (cluster) => {
    const data = cluster.providers[0].proxy!;
    const store = await cluster.connect({ transports: ['tcp'] });
    const interrupt = async <T>(direction: 'up' | 'down', start: () => Promise<T>) => {
      data.hold(direction, MiB);
      const operation = start();
      await until(() => data.heldBytes(direction));
      data.cut();
      data.release();
      return operation;
    };
    await interrupt('up', () => store.put('cut', payload(1, 4 * MiB)));
    expectBytes((await interrupt('down', () => store.get('cut')))?.data, payload(1, 4 * MiB));
    await store.del('cut');
    await untilPoolIsEmpty(store);
  }));

test('bytes that arrive after a get has timed out do not reach its buffer', () =>
  onCluster(async (cluster) => {
    const data = cluster.providers[0].proxy!;
    const store = await cluster.connect({ transports: ['tcp'], stallMs: 60_000 });
    await store.put('slow', payload(1, 4 * MiB));
    const buffer = Buffer.alloc(4 * MiB);
    data.hold('down', MiB / 2);
    const read = expectFailure(store.getInto('slow', buffer, { timeoutMs: 500 }), 'TIMEOUT');
    await until(() => data.heldBytes('down'));
    await read;

    buffer.fill(0xca);
    data.release();
    expectBytes((await store.get('slow'))?.data, payload(1, 4 * MiB));
    expectBytes(buffer, Buffer.alloc(4 * MiB, 0xca));
    await store.del('slow');
  }));

test('every operation takes a timeout and a signal', () =>
  onCluster(async (cluster) => {
    const { control, store } = await connectThroughProxy(cluster);
    const operations = (options: { timeoutMs?: number; signal?: AbortSignal }) => [
      store.put('a', Buffer.alloc(1), options),
      store.putStream('b', Readable.from([Buffer.alloc(1)]), options),
      store.get('c', options),
      store.getInto('d', Buffer.alloc(1), options),
      store.getStream('e', options).toArray(),
      store.del('f', options),
      store.exists(['g'], options),
      store.stat('h', options),
      store.list(options)[Symbol.asyncIterator]().next(),
      store.status(options),
    ];
    const expectAll = (started: Promise<unknown>[], code: 'TIMEOUT' | 'CANCELED') =>
      Promise.all(started.map((operation) => expectFailure(operation, code)));

    await expectAll(operations({ signal: AbortSignal.abort() }), 'CANCELED');
    control.hold('up');
    await expectAll(operations({ timeoutMs: 50 }), 'TIMEOUT');
    await expectAll(operations({ signal: AbortSignal.timeout(50) }), 'CANCELED');
    control.release();
    expect(await store.exists(['a', 'b'])).toEqual([false, false]);
  }));

test('a signal shared by many tasks keeps no listener once they have ended', () =>
  onCluster(async (cluster) => {
    const store = await cluster.connect();
    const { signal } = new AbortController();
    await Promise.all(Array.from({ length: 100 }, (_, i) => store.get(`absent/${i}`, { signal })));
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  }));

test('tasks past the limits on count and on bytes wait in the client, and then run', () =>
  onCluster(async (cluster) => {
    const { control, store } = await connectThroughProxy(cluster);
    const data = payload(1, 16 * MiB);
    const expectLimit = async (limit: number, submit: (key: string) => number, end: RegExp) => {
      control.hold('up');
      const tasks = Array.from({ length: limit + 5 }, (_, i) => submit(`many/${i}`));
      await until(
        () => control.heldBytes('up') && store.queryTask(tasks[limit - 1]).state === 'PENDING',
      );
      expect(tasks.slice(limit).map((task) => store.queryTask(task).state)).toEqual(
        Array(5).fill('WAITING'),
      );
      control.release();
      for (const { state, error } of await Promise.all(tasks.map((task) => store.waitTask(task)))) {
        expect(error?.code ?? state).toMatch(end);
      }
    };
    await expectLimit(MAX_RUNNING_TASKS, (key) => store.asyncDel(key), /COMPLETE/);
    await expectLimit(
      MAX_RUNNING_BYTES / data.length,
      (key) => store.asyncPut(key, data),
      /COMPLETE|FULL/,
    );
    for await (const { key } of store.list({ prefix: 'many/' })) await store.del(key);
  }));

test('close lets pending tasks finish, and refuses new ones', () =>
  onCluster(async (cluster) => {
    const store = await cluster.connect();
    const tasks = [1, 2, 3].map((seed) => store.asyncPut('closing', payload(seed, 4 * MiB)));
    await Promise.all([store.close(), store.close()]);
    for (const task of tasks) expect(store.queryTask(task).state).toBe('COMPLETE');
    await expectFailure(store.get('closing'), 'UNAVAILABLE', /closed/);

    const other = await cluster.connect();
    expectBytes((await other.get('closing'))?.data, payload(3, 4 * MiB));
    expect((await other.status()).clients).toBe(1);
    await other.del('closing');
  }));
