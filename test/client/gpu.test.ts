// DeviceBuffers through a real cluster, on the stand-in driver or a real one: see docs/gpu.md.

import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sharedCluster, withCluster } from '../testing/cluster';
import { buildGpuTests, GPU_ENV, runOnGpu } from '../testing/clients/gpu';
import { payload } from '../testing/payload';

beforeAll(buildGpuTests);
const inCluster = sharedCluster({ providers: 2, memory: '128MiB' });

test.each(['local', 'shm', 'tcp'] as const)(
  'an object larger than the staging buffer round-trips over %s, whole and in ranges',
  (transport) =>
    inCluster((cluster) =>
      runOnGpu(cluster, transport, async ({ torte, args, payload, upload, download, same }) => {
        const lends = args === 'local';
        const segment = lends ? '64MiB' : undefined;
        const store = await torte.connect({ transports: [args], segment });
        const bytes = payload(1, (lends ? 1 : 20) * 2 ** 20 + 13);
        await store.put(args, upload(bytes), { dramReplicas: lends ? 1 : 2 });
        same((await store.get(args))?.data, bytes);

        const spare = Buffer.alloc(100, 7);
        const whole = upload(Buffer.concat([Buffer.alloc(bytes.length), spare]));
        await store.getInto(args, whole);
        same(download(whole), Buffer.concat([bytes, spare]));

        const [offset, length] = [70_001, 600_003];
        const around = upload(Buffer.alloc(length + 200, 7));
        await store.getInto(
          args,
          { ...around, address: around.address + 100n, length },
          { offset },
        );
        same(
          download(around),
          Buffer.concat([spare, bytes.subarray(offset, offset + length), spare]),
        );
        await store.del(args);
        await store.close();
      }),
    ),
);

test('lists gather and scatter across GPUs, in many tasks at once', () =>
  inCluster((cluster) =>
    runOnGpu(cluster, null, async ({ torte, payload, upload, download, same, check, cuda }) => {
      const store = await torte.connect();
      const cut = (bytes: Buffer, ends: number[]) =>
        [0, ...ends].map((from, i) => upload(bytes.subarray(from, ends[i]), i % cuda.count(0)));
      const roundTrip = async (_: unknown, seed: number) => {
        const bytes = payload(seed, 600_000 + seed);
        const empty = { device: 0, address: 0n, length: 0 };
        await store.put(`list/${seed}`, [empty, ...cut(bytes, [1, 65_537])]);
        const into = cut(Buffer.alloc(bytes.length), [9, 524_287, 524_290]);
        await store.getInto(`list/${seed}`, into);
        same(Buffer.concat(into.map(download)), bytes);
      };
      await Promise.all(Array.from({ length: 40 }, roundTrip));
      await store.close();
      check.equal(cuda.hasCurrentContext(0), false);
    }),
  ));

test('a batch moves bytes between a GPU and an exposed segment', () =>
  inCluster((cluster) =>
    runOnGpu(cluster, null, async ({ torte, payload, upload, download, same, check }) => {
      const [owner, store] = [await torte.connect(), await torte.connect()];
      const bytes = payload(2, 17 * 2 ** 20 + 1);
      const exposed = Buffer.alloc(bytes.length + 3);
      const { segmentId } = await owner.expose(exposed);
      const into = upload(Buffer.alloc(bytes.length));
      for (const [opcode, buffer] of [
        ['WRITE', upload(bytes)],
        ['READ', into],
      ] as const) {
        const task = store.asyncBatchTransfer([{ opcode, buffer, segmentId, offset: 3 }]);
        check.equal((await store.waitTask(task)).state, 'COMPLETE');
      }
      same(exposed.subarray(3), bytes);
      same(download(into), bytes);
      await Promise.all([store.close(), owner.close()]);
    }),
  ));

test('a bad DeviceBuffer is INVALID, and says what is wrong with it', () =>
  inCluster((cluster) =>
    runOnGpu(cluster, null, async ({ torte, upload, check, cuda }) => {
      const store = await torte.connect();
      const good = upload(Buffer.alloc(4096));
      const cases: [unknown, RegExp][] = [
        [{ ...good, device: 99 }, /no GPU 99/],
        [{ ...good, device: -1 }, /device must be a whole number/],
        [{ ...good, address: 0n }, /not GPU memory/],
        [{ ...good, address: 4096n }, /not GPU memory/],
        [{ ...good, address: good.address + 2n ** 64n }, /64 bits/],
        [{ ...good, address: Number(good.address) }, /bigint/],
        [{ ...good, length: 2 ** 30 }, /allocation ends/],
        [{ ...good, length: undefined }, /length must be/],
        [[good, Buffer.alloc(1)], /cannot be mixed/],
      ];
      if (cuda.count(0) > 1) cases.push([{ ...good, device: 1 }, /is on GPU 0, not GPU 1/]);
      for (const [bad, message] of cases) {
        await check.rejects(store.put('bad', bad as typeof good), { code: 'INVALID', message });
        await check.rejects(store.getInto('bad', bad as typeof good), { code: 'INVALID', message });
      }
      await store.close();
    }),
  ));

test('nothing touches GPU memory after a canceled get, and its slots are used again', () =>
  inCluster((cluster) =>
    runOnGpu(cluster, null, async ({ torte, payload, upload, download, same, check, cuda }) => {
      const store = await torte.connect();
      const bytes = payload(3, 32 * 2 ** 20);
      const zeros = Buffer.alloc(bytes.length);
      await store.put('canceled', bytes);
      await store.put('canceled/next', bytes.subarray(0, 1));
      const [into, other] = [upload(zeros), upload(Buffer.alloc(1))];
      for (let canceled = 0; canceled < 3;) {
        const task = store.asyncGet('canceled', into);
        while (download({ ...into, length: 1 })[0] === 0) await new Promise(setImmediate);
        store.cancelTask(task);
        if ((await store.waitTask(task)).state === 'CANCELED') canceled++;
        cuda.upload(0, into.address, zeros);
        // A stream runs in order, so a stray copy would land before this one.
        await store.getInto('canceled/next', other);
        same(download(into), zeros);
      }
      check.equal((await store.getInto('canceled', into))?.bytesRead, bytes.length);
      same(download(into), bytes);
      await store.del('canceled');
      await store.close();
    }),
  ));

test('after a kernel faults, GPU tasks fail and store nothing, and host tasks go on', () =>
  inCluster((cluster) =>
    runOnGpu(cluster, null, async ({ torte, payload, upload, same, check, cuda }) => {
      const [store, fresh] = [await torte.connect(), await torte.connect()];
      const bytes = payload(4, 9 * 2 ** 20);
      const other = upload(payload(5, bytes.length));
      await store.put('faulted', upload(bytes));
      cuda.fault(0);
      const failure = { code: 'UNAVAILABLE', message: /CUDA_ERROR_.*restart the process/ };
      await check.rejects(store.put('faulted', other), failure);
      await check.rejects(store.getInto('faulted', other), failure);
      await check.rejects(fresh.put('faulted', other), failure);
      same((await store.get('faulted'))?.data, bytes);
      await Promise.all([store.close(), fresh.close()]);
    }),
  ));

test('damaged bytes are CORRUPT, and never reach the GPU', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const dir = mkdtempSync('/dev/shm/torte-test-');
    cluster.onStop(() => rmSync(dir, { recursive: true }));
    await cluster.addProvider({ flags: ['--keep-shm', '--shm-dir', dir] });
    const bytes = payload(6, 100_000);
    await (await cluster.connect()).put('damaged', bytes);
    for (const entry of readdirSync(dir, { recursive: true, withFileTypes: true })) {
      if (!entry.isFile()) continue;
      const path = join(entry.parentPath, entry.name);
      const kept = readFileSync(path);
      const at = kept.indexOf(bytes);
      if (at < 0) continue;
      kept[at + 70_000] ^= 1;
      writeFileSync(path, kept, { flag: 'r+' });
    }
    await runOnGpu(
      cluster,
      bytes.length,
      async ({ torte, args, upload, download, same, check }) => {
        const store = await torte.connect();
        const into = upload(Buffer.alloc(args));
        await check.rejects(store.getInto('damaged', into), { code: 'CORRUPT' });
        same(download(into), Buffer.alloc(args));
        await store.close();
      },
    );
  }));

test('with no GPU the answer is UNSUPPORTED, with the reason', () =>
  inCluster(async (cluster) => {
    const reasonUnder = (env: object) =>
      cluster
        .script(
          async (context) => {
            const store = await context.torte.connect();
            await store
              .put('none', { device: 0, address: 4096n, length: 1 })
              .catch(({ code, message }: Error & { code: string }) =>
                context.say(`${code} ${message}`),
              );
            await store.close();
          },
          null,
          { env: { ...env, CUDA_VISIBLE_DEVICES: '' } },
        )
        .hear();
    expect(await reasonUnder(GPU_ENV)).toMatch(/^UNSUPPORTED .*CUDA_ERROR_NO_DEVICE/);
    expect(await reasonUnder({})).toMatch(/^UNSUPPORTED .*(libcuda\.so\.1|CUDA_ERROR_)/);
  }));

test('doctor names the GPUs', () =>
  inCluster(async (cluster) => {
    const { stdout } = await cluster.cli(['doctor'], { env: GPU_ENV });
    expect(stdout).toMatch(/^ok +cuda +GPU 0: \S/m);
  }));
