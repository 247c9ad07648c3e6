// A Master on its own is killed and started again under running providers and clients.

import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { filesOf } from '../../services/master/journal/frames';
import { seededRandom } from '../../services/master/journal/testing/journal-run';
import { expectBytes, expectIntact, fillPool, payload, sharedCluster, until } from '../testing';
import { untilPoolIsEmpty, usedBytes, withCluster, writerOf, type Store } from '../testing';

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const newestJournal = (dir: string) =>
  join(dir, filesOf(fs.readdirSync(dir), 'journal').at(-1)!.name);

async function empty(store: Store): Promise<void> {
  const deletes = [];
  for await (const { key } of store.list()) deletes.push(store.del(key));
  await Promise.all(deletes);
  await untilPoolIsEmpty(store);
}

test('kills under load undo nothing acknowledged, repeat nothing and leak nothing', () =>
  withCluster(
    { providers: 2, master: { flags: ['--snapshot-after', '4KiB'] } },
    async (cluster) => {
      const stores = [await cluster.connect(), await cluster.connect({ transports: ['tcp'] })];
      const segments = async () =>
        (await stores[0].status()).providers.flatMap((p) => p.segments.map(({ id }) => id)).sort();
      const before = await segments();
      const versions: number[] = [];
      const expected = new Map<string, { seed: number; version: number } | undefined>();
      const check = async (store: Store, key: string) => {
        const got = await store.get(key);
        const found = got ? { seed: writerOf(got.data), version: got.version } : undefined;
        expect({ key, found }).toEqual({ key, found: expected.get(key) });
      };
      const load = { running: true, seed: 0 };
      // Each change is conditional, so one that was undone or took effect twice ends in CONFLICT.
      const lanes = Promise.all(
        Array.from({ length: 8 }, async (_, lane) => {
          const [store, random] = [stores[lane % 2], seededRandom(lane)];
          for (let last = 0; load.running;) {
            const key = `${lane}/${Math.floor(random() * 10)}`;
            const ifVersion = expected.get(key)?.version ?? 0;
            if (ifVersion && random() < 0.3) {
              expect(await store.del(key, { ifVersion })).toBe(true);
              expected.set(key, undefined);
            } else {
              const seed = ++load.seed;
              const options = { ifVersion, dramReplicas: 1 + (seed % 2) };
              const { version } = await store.put(key, payload(seed, 20 * KiB), options);
              expect(version).toBeGreaterThan(last);
              versions.push((last = version));
              expected.set(key, { seed, version });
            }
            if (random() < 0.3) await check(store, key);
          }
        }),
      );
      const kills = (async () => {
        const random = seededRandom(99);
        for (let kill = 0; kill < 8 && load.running; kill++) {
          // Every third kill lands while members are still coming back.
          const target = versions.length + (kill % 3 === 2 ? 0 : 30);
          await until(() => versions.length >= target || !load.running);
          await sleep(random() * 150);
          await cluster.master.restart();
        }
      })();
      await Promise.race([lanes, kills]).finally(() => (load.running = false));
      await Promise.all([lanes, kills]);

      const reader = await cluster.connect();
      await Promise.all([...expected.keys()].map((key) => check(reader, key)));
      expect(new Set(versions).size).toBe(versions.length);
      expect(await segments()).toEqual(before);
      expect(filesOf(fs.readdirSync(cluster.master.dir), 'snapshot')).not.toEqual([]);
      await empty(reader);
    },
  ));

describe('across a restart', () => {
  const run = sharedCluster({ providers: [{ proxied: true, memory: '16MiB' }] });

  test('a pinned read keeps its bytes, and a write in flight completes', () =>
    run(async (cluster) => {
      const proxy = cluster.providers[0].proxy!;
      const slow = { transports: ['tcp' as const], stallMs: 30_000 };
      const [reader, writer] = [await cluster.connect(slow), await cluster.connect(slow)];
      const other = await cluster.connect({ transports: ['shm'] });
      // Connections are made first, since a handshake is given up on sooner than a transfer.
      await writer.put('warm', payload(3, MiB));
      await reader.get('warm');
      await empty(other);
      await other.put('read', payload(1, MiB));
      proxy.hold('up');
      const read = reader.get('read');
      await until(() => proxy.heldBytes('up') > 0);
      const write = writer.put('written', payload(2, MiB));
      await until(async () => (await usedBytes(other)) === 2 * MiB);
      // The grant is sent once it is synced, and so reaches the writer ahead of this answer.
      await other.sync();
      await writer.stat('read');

      await cluster.master.restart();
      await other.del('read');
      const fillers = await fillPool(other, MiB);
      expect(fillers).toHaveLength(14);
      proxy.release();
      expectBytes((await read)?.data, payload(1, MiB));
      await write;
      expectBytes((await other.get('written'))?.data, payload(2, MiB));
      await expectIntact(other, fillers);
      await empty(other);
    }));

  test("sync waits for the client's earlier writes, and for a Master", () =>
    run(async (cluster) => {
      const store = await cluster.connect();
      await cluster.master.kill();
      const tasks = [store.asyncPut('k', payload(1, MiB)), store.asyncDel('k')];
      const states = () => tasks.map((task) => store.queryTask(task).state);
      const synced = [{}, { cluster: true }].map((options) => store.sync(options).then(states));
      await cluster.master.start();
      expect((await Promise.all(synced)).flat()).toEqual(Array(4).fill('COMPLETE'));
      expect(await cluster.cli(['sync'])).toMatchObject({ code: 0, stdout: 'synced\n' });
    }));

  test('a second Master is refused, a torn tail is cut, and damage is refused', () =>
    run(async (cluster) => {
      const { master } = cluster;
      const another = () => cluster.cli(['master', '--dir', master.dir, '--listen', '127.0.0.1:0']);
      const store = await cluster.connect();
      await store.put('kept', payload(3, KiB));
      const second = await another();
      expect(second).toMatchObject({ code: 1, stderr: expect.stringMatching(/another Master/) });

      await master.kill();
      const path = newestJournal(master.dir);
      const intact = fs.readFileSync(path);
      const damaged = Buffer.from(intact);
      damaged[intact.length >> 1] ^= 1;
      fs.writeFileSync(path, damaged);
      const { code, stderr } = await another();
      expect([code, stderr]).toEqual([1, expect.stringContaining(`${path} is damaged`)]);

      fs.writeFileSync(path, Buffer.concat([intact, intact.subarray(64, 100)]));
      await master.start();
      await until(() => master.child.stderr.includes('torn tail'));
      expectBytes((await store.get('kept'))?.data, payload(3, KiB));
    }));

  test('with a wiped directory, versions still rise and providers rejoin empty', () =>
    run(async (cluster) => {
      const store = await cluster.connect();
      const { version } = await store.put('old', payload(4, KiB));
      await cluster.master.kill();
      fs.rmSync(cluster.master.dir, { recursive: true });
      await cluster.master.start();
      await until(async () => (await store.status()).providers[0].segments.length === 1);
      expect(await store.get('old')).toBeNull();
      expect(await usedBytes(store)).toBe(0);
      expect((await store.put('new', payload(5, KiB))).version).toBeGreaterThan(version);
      await cluster.providers[0].restart();
      await store.put('new', payload(6, KiB));
      expectBytes((await store.get('new'))?.data, payload(6, KiB));
    }));
});

test('down and up keep SSD objects, and DRAM objects read as missing at once', () =>
  withCluster({ master: false }, async (cluster) => {
    const up = async () => {
      const flags = ['--providers', '1', '--memory', '16MiB', '--disk', '16MiB', '--dir', 'state'];
      const child = cluster.spawnCli(['up', ...flags, '--listen', '127.0.0.1:0']);
      return cluster.connect({ master: (await child.nextLine()).replace('ready ', '') });
    };
    const down = async () => {
      await cluster.closeClients();
      const result = await cluster.cli(['down', '--dir', 'state'], { env: { TORTE_MASTER: '' } });
      expect(result.code).toBe(0);
    };
    const before = await up();
    await before.put('ssd', payload(1, MiB), { dramReplicas: 0, nvmeofReplicas: 1 });
    await before.put('both', payload(2, MiB), { dramReplicas: 1, nvmeofReplicas: 1 });
    await before.put('dram', payload(3, MiB));
    await down();
    const after = await up();
    expect(await after.get('dram')).toBeNull();
    expectBytes((await after.get('ssd'))?.data, payload(1, MiB));
    expectBytes((await after.get('both'))?.data, payload(2, MiB));
    await down();
  }));

test('the restart benchmark finds every object after each kill', () =>
  withCluster({ master: false }, async (cluster) => {
    const args = ['bench', 'restart', '--objects', '500', '--json'];
    const { code, stdout } = await cluster.cli(args, { env: { TORTE_MASTER: '' } });
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ objects: 500, worstMs: expect.any(Number) });
  }));
