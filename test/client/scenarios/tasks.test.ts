// Tasks in every state, and what a lost connection does to them, in both clients.

import { KiB, MiB } from '../../../packages/runtime/sizes';
import { expectBytes, payload, TRANSPORTS, until } from '../../testing';
import type { ConnectOptions, TcpProxy } from '../../testing';
import { ended, expectCode, type Client, type Request } from './testing/client';
import { forEachClient } from './testing/driver';
import { sharedStage, type Stage } from './testing/stage';

const onStage = sharedStage({ providers: [{ proxied: true }] });
const PATIENT_TCP: ConnectOptions = { transports: ['tcp'], stallMs: 60_000 };

/** The client's ways to the Master and to the provider, which a scenario can hold or cut. */
interface Wired extends Stage {
  control: TcpProxy;
  data: TcpProxy;
}

const stateOf = async (client: Client, id: number) => (await client.queryTask(id)).state;

forEachClient((driver) => {
  const scenario = (
    name: string,
    body: (client: Client, stage: Wired) => Promise<void>,
    options?: ConnectOptions,
  ) =>
    test(name, () =>
      onStage(driver, async (stage) => {
        const control = await stage.cluster.proxy(stage.cluster.address);
        const data = stage.cluster.providers[0].proxy!;
        try {
          await body(await driver.connect(control.address, options), { ...stage, control, data });
        } finally {
          control.release();
          data.release();
        }
      }),
    );

  scenario('each kind of task ends with its own fields, and its status is kept', async (client) => {
    const [key, size] = ['key', MiB + 1];
    const id = await client.asyncPut(key, payload(1, size));
    const put = await client.waitTask(id);
    const common = { key, state: 'COMPLETE', version: put.version };
    const copies = { dramReplicated: 1, nvmeofReplicated: 0, flushed: false };
    expect(put).toMatchObject({ ...common, ...copies, id, kind: 'put' });
    expect(put).not.toHaveProperty('error');
    expect(put.version).toBe((await client.stat(key))?.version);

    const memory = await client.hold(Buffer.alloc(size));
    expect(await ended(client, client.asyncGet(key, memory))).toMatchObject({
      ...common,
      kind: 'get',
      size,
      bytesRead: size,
    });
    expectBytes(await client.bytesOf(memory), payload(1, size));
    expect(await ended(client, client.asyncReplicate(key, { dramReplicas: 1 }))).toMatchObject({
      ...common,
      ...copies,
      kind: 'replicate',
    });
    expect(await ended(client, client.asyncDel(key))).toMatchObject({ ...common, existed: true });
    expect(await ended(client, client.asyncDel(key))).toMatchObject({
      state: 'COMPLETE',
      version: -1,
      existed: false,
    });
    await client.cancelTask(id);
    expect(await client.queryTask(id)).toEqual(put);
    await expectCode(client.queryTask(404), 'NOT_FOUND');
    await expectCode(client.waitTask(404), 'NOT_FOUND');
  });

  scenario(
    'a get of a missing key fails, and says when the key is worth caching',
    async (client) => {
      const key = expect.getState().currentTestName!;
      for (const shouldCache of [false, true]) {
        expect(await ended(client, client.asyncGet(key, Buffer.alloc(1)))).toMatchObject({
          state: 'FAILED',
          error: { code: 'NOT_FOUND' },
          version: -1,
          shouldCache,
        });
      }
    },
  );

  scenario(
    'a task waits behind another on its key, and has no effect if canceled there',
    async (client, { control }) => {
      control.hold('up');
      const first = await client.asyncPut('key', payload(1, MiB));
      const second = await client.asyncDel('key');
      await until(async () => (await stateOf(client, first)) === 'PENDING');
      expect(await stateOf(client, second)).toBe('WAITING');
      await client.cancelTask(second);
      expect(await client.waitTask(second)).toMatchObject({
        state: 'CANCELED',
        error: { code: 'CANCELED' },
      });
      control.release();
      expect((await client.waitTask(first)).state).toBe('COMPLETE');
      expectBytes(await client.get('key'), payload(1, MiB));
    },
  );

  scenario('every call times out while the Master is silent', async (client, { control }) => {
    const options = { timeoutMs: 50 };
    control.hold('up');
    await Promise.all(
      [
        client.put('a', Buffer.alloc(1), options),
        client.get('b', options),
        client.getInto('c', Buffer.alloc(1), options),
        client.del('d', options),
        client.replicate('e', { dramReplicas: 1, ...options }),
        client.exists(['f'], options),
        client.stat('g', options),
        client.list(options),
        client.sync(options),
      ].map((call) => expectCode(call, 'TIMEOUT')),
    );
    control.release();
    expect(await client.exists(['a'])).toEqual([false]);
  });

  describe.each(TRANSPORTS)('over %s', (transport) => {
    const over = { transports: [transport] };

    scenario(
      'tasks on one key take effect in the order submitted, whatever their sizes',
      async (client) => {
        const sizes = [0, 10, 70 * KiB, 2 * MiB + 1];
        const values = await Promise.all(
          sizes.map((size, seed) => client.hold(payload(seed, size))),
        );
        let size: number | undefined;
        const steps = [...payload(5, 120)].map((choice) => {
          if (choice % 5 < 2) {
            size = sizes[choice % 4];
            return { task: client.asyncPut('key', values[choice % 4]), end: { state: 'COMPLETE' } };
          }
          const existed = size !== undefined;
          if (choice % 5 === 2) {
            size = undefined;
            return { task: client.asyncDel('key'), end: { existed } };
          }
          const end = existed ? { state: 'COMPLETE', size } : { error: { code: 'NOT_FOUND' } };
          return { task: client.asyncGet('key', Buffer.alloc(16)), end };
        });
        const ends = [];
        for (const { task } of steps) ends.push(await ended(client, task));
        expect(ends).toMatchObject(steps.map(({ end }) => end));
        const versions = ends.filter(({ kind }) => kind === 'put').map(({ version }) => version);
        expect(versions).toEqual([...new Set(versions)].sort((a, b) => a - b));
      },
      over,
    );

    scenario(
      'tasks given up while the Master is silent never overtake a later one',
      async (client, { control }) => {
        await client.put('key', payload(1, MiB));
        const memory = await client.hold(Buffer.alloc(MiB));
        control.hold('up');
        const timedOut = { state: 'TIMEOUT', error: { code: 'TIMEOUT' } };
        expect(
          await ended(client, client.asyncGet('key', memory, { timeoutMs: 20 })),
        ).toMatchObject(timedOut);
        expect(await ended(client, client.asyncDel('key', { timeoutMs: 20 }))).toMatchObject(
          timedOut,
        );
        const canceled = await client.asyncPut('key', payload(2, MiB));
        await client.cancelTask(canceled);
        expect((await client.waitTask(canceled)).state).toBe('CANCELED');

        const last = await client.asyncPut('key', payload(3, MiB));
        control.release();
        expect((await client.waitTask(last)).state).toBe('COMPLETE');
        expectBytes(await client.get('key'), payload(3, MiB));
        expectBytes(await client.bytesOf(memory), Buffer.alloc(MiB));
      },
      over,
    );

    scenario(
      'a chain of guarded puts runs through repeated cuts, each taking effect once',
      async (client, { control }) => {
        let steps = 0;
        const chain = async (key: string, seed: number) => {
          for (let version = 0; control.connections <= 4; seed++) {
            version = await client.put(key, payload(seed, 20 * KiB), { ifVersion: version });
            if (++steps % 17 === 0) control.cut();
            expectBytes(await client.get(key), payload(seed, 20 * KiB));
          }
        };
        await Promise.all([1, 2, 3, 4].map((n) => chain(`chain/${n}`, n * 1e6)));
      },
      over,
    );
  });

  scenario(
    'a task whose answer was lost with the connection takes effect once',
    async (client, { control, witness }) => {
      await client.put('doomed', payload(1, KiB));
      control.hold('down');
      const deleted = client.del('doomed');
      // An empty object needs no allocation, so its commit does not wait for an answer.
      const created = client.put('created', Buffer.alloc(0), { ifVersion: 0 });
      const { version } = await until(() => witness.stat('created'));
      await until(async () => !(await witness.stat('doomed')));
      await witness.put('doomed', payload(2, KiB));
      control.cut();
      control.release();
      expect(await Promise.all([deleted, created])).toEqual([true, version]);
      expectBytes(await client.get('doomed'), payload(2, KiB));
    },
  );

  scenario(
    'a put and a get whose data connection is cut are carried on over another',
    async (client, { data }) => {
      const interrupt = async <T>(direction: 'up' | 'down', start: () => Promise<T>) => {
        data.hold(direction, MiB / 2);
        const operation = start();
        await until(() => data.heldBytes(direction));
        data.cut();
        data.release();
        return operation;
      };
      await interrupt('up', () => client.put('key', payload(1, 2 * MiB)));
      expectBytes(await interrupt('down', () => client.get('key')), payload(1, 2 * MiB));
    },
    PATIENT_TCP,
  );

  for (const state of ['CANCELED', 'TIMEOUT']) {
    const giveUp = async (client: Client, id: number, isUnderWay: () => unknown) => {
      await until(isUnderWay);
      if (state === 'CANCELED') await client.cancelTask(id);
      expect(await client.waitTask(id)).toMatchObject({ state, error: { code: state } });
    };
    // The transfer must be under way before this runs out, also on a busy machine.
    const options = state === 'TIMEOUT' ? { timeoutMs: 2000 } : {};

    scenario(
      `bytes that arrive after a get is ${state} do not reach its buffer`,
      async (client, { data }) => {
        await client.put('key', payload(1, 2 * MiB));
        const memory = await client.hold(Buffer.alloc(2 * MiB));
        data.hold('down', MiB / 2);
        await giveUp(client, await client.asyncGet('key', memory, options), () =>
          data.heldBytes('down'),
        );
        await client.overwrite(memory, Buffer.alloc(2 * MiB, 0xca));
        data.release();
        expectBytes(await client.get('key'), payload(1, 2 * MiB));
        expectBytes(await client.bytesOf(memory), Buffer.alloc(2 * MiB, 0xca));
      },
      PATIENT_TCP,
    );

    scenario(
      `a put that is ${state} part-way leaves the old version`,
      async (client, { data }) => {
        await client.put('key', payload(1, MiB));
        data.hold('up', MiB / 2);
        await giveUp(client, await client.asyncPut('key', payload(2, 2 * MiB), options), () =>
          data.heldBytes('up'),
        );
        data.release();
        expectBytes(await client.get('key'), payload(1, MiB));
      },
      PATIENT_TCP,
    );
  }

  scenario(
    "a batch transfer reads and writes another process's memory, and refuses the rest",
    async (client, { witness }) => {
      const memory = payload(1, MiB + 3);
      const exposure = await witness.expose(memory);
      const { segmentId } = exposure;
      const run = (...requests: Request[]) => ended(client, client.asyncBatchTransfer(requests));
      const [whole, few] = [
        await client.hold(Buffer.alloc(MiB + 3)),
        await client.hold(Buffer.alloc(5)),
      ];
      expect(
        await run(
          { opcode: 'READ', buffer: whole, segmentId, offset: 0 },
          { opcode: 'READ', buffer: few, segmentId, offset: MiB - 2 },
          { opcode: 'READ', buffer: Buffer.alloc(0), segmentId, offset: MiB + 3 },
        ),
      ).toMatchObject({
        state: 'COMPLETE',
        requests: [MiB + 3, 5, 0].map((bytes) => ({ state: 'COMPLETE', bytes })),
      });
      expectBytes(await client.bytesOf(whole), memory);
      expectBytes(await client.bytesOf(few), memory.subarray(MiB - 2));

      const segments = (await witness.status()).providers.flatMap((provider) => provider.segments);
      const good: Request = { opcode: 'WRITE', buffer: Buffer.from('ab'), segmentId, offset: 1 };
      const { state, error, requests } = await run(
        { ...good, segmentId: segments.find(({ tier }) => tier === 'dram')!.id },
        { ...good, offset: MiB + 2 },
        { ...good, offset: -1 },
        { ...good, segmentId: 404 },
        good,
      );
      expect([state, error?.message]).toEqual(['FAILED', expect.stringMatching(/4 of 5/)]);
      expect(requests!.map((request) => [request.state, request.error?.code])).toEqual([
        ...['DENIED', 'INVALID', 'INVALID', 'NOT_FOUND'].map((code) => ['INVALID', code]),
        ['COMPLETE', undefined],
      ]);
      expectBytes(memory, payload(1, MiB + 3).fill('ab', 1, 3));
      await exposure.close();
    },
  );

  scenario(
    'close lets pending tasks finish, refuses new ones and leaves the cluster',
    async (client, { witness }) => {
      const tasks = [1, 2, 3].map((seed) => client.asyncPut('key', payload(seed, MiB)));
      await Promise.all([client.close(), client.close()]);
      for (const task of tasks) expect(await stateOf(client, await task)).toBe('COMPLETE');
      await expectCode(client.get('key'), 'UNAVAILABLE', /closed/);
      expectBytes((await witness.get('key'))?.data, payload(3, MiB));
      expect((await witness.status()).clients).toBe(1);
    },
  );
});
