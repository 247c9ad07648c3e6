import { join } from 'node:path';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { Cluster, expectBytes, expectFailure, payload, until, untilPoolIsEmpty } from '../testing';
import { usedBytes, type Store } from '../testing';

const PLACES = [
  { host: 'a', zone: 'west' },
  { host: 'b', zone: 'west' },
  { host: 'c', zone: 'east' },
];

let cluster: Cluster;
let store: Store;

// Providers copy through their proxies, where a test can hold the bytes.
beforeAll(async () => {
  cluster = new Cluster({ master: { flags: ['--dram-shard', '256KiB'] }, providers: 0 });
  cluster.shared = true;
  await cluster.start();
  const start = ({ host, zone }: (typeof PLACES)[number]) => {
    const disk = host === 'a' ? [] : ['--disk', `${join(cluster.dir, `${host}.disk`)}:96MiB`];
    const flags = ['--host', host, '--zone', zone, '--transport', 'tcp', ...disk];
    return cluster.addProvider({ name: host, memory: '96MiB', proxied: true, flags });
  };
  await cluster.explain(() => Promise.all(PLACES.map(start)));
  store = await cluster.connect({ host: 'a' });
});

afterEach(async () => {
  for (const provider of cluster.providers) {
    provider.resume();
    provider.proxy!.release();
  }
  for await (const { key } of store.list()) await store.del(key);
  await cluster.explain(() => untilPoolIsEmpty(store));
});

afterAll(() => cluster.stop());

const named = (name: string) => cluster.providers.find((provider) => provider.name === name)!;

async function expectCopies(data: Buffer, dram: number, nvmeof: number): Promise<void> {
  const stat = (await store.stat('key', { blocks: true }))!;
  expect(stat).toMatchObject({
    config: { dramReplicas: dram, nvmeofReplicas: nvmeof },
    dramReplicated: dram,
    nvmeofReplicated: nvmeof,
  });
  const bytes = stat.blocks!.reduce((sum, { length }) => sum + length, 0);
  expect(bytes).toBe(data.length * (dram + nvmeof));
  expectBytes((await store.get('key'))?.data, data);
}

test.each([0, 1, 5 * MiB + 77])(
  '%d bytes go up, down and between tiers, and keep their version',
  async (sizeBytes) => {
    const data = payload(1, sizeBytes);
    const { version } = await store.put('key', data);
    for (const [dramReplicas, nvmeofReplicas] of [
      [3, 0],
      [2, 1],
      [0, 2],
      [0, 1],
      [2, 0],
      [1, 0],
    ]) {
      expect(await store.replicate('key', { dramReplicas, nvmeofReplicas })).toEqual({ version });
      await expectCopies(data, dramReplicas, nvmeofReplicas);
    }
    await store.replicate('key', { nvmeofReplicas: 1 });
    await expectCopies(data, 1, 1);
  },
);

test('an object too large for one round of copying moves to SSD and back', async () => {
  const data = payload(2, 70 * MiB + 5);
  await store.put('key', data);
  await store.replicate('key', { dramReplicas: 0, nvmeofReplicas: 1 });
  await expectCopies(data, 0, 1);
  await store.replicate('key', { dramReplicas: 1, nvmeofReplicas: 0 });
  await expectCopies(data, 1, 0);
});

test('the task shows each copy as it completes', async () => {
  await store.put('key', payload(3, MiB));
  await named('c').freeze();
  const task = store.asyncReplicate('key', { dramReplicas: 3 });
  await until(() => store.queryTask(task).dramReplicated === 2);
  expect(store.queryTask(task).state).toBe('PENDING');
  named('c').resume();
  expect(await store.waitTask(task)).toMatchObject({ state: 'COMPLETE', dramReplicated: 3 });
});

describe('while a move to SSD is held half-way', () => {
  async function beginMove() {
    const rival = await cluster.connect({ host: 'a', transports: ['shm'] });
    await rival.put('key', payload(4, 2 * MiB));
    named('a').proxy!.hold('down', MiB);
    const task = store.asyncReplicate('key', { dramReplicas: 0, nvmeofReplicas: 1 });
    await until(() => named('a').proxy!.heldBytes('down'));
    expectBytes((await rival.get('key'))?.data, payload(4, 2 * MiB));
    return { rival, outcome: store.waitTask(task) };
  }

  test('a put wins', async () => {
    const { rival, outcome } = await beginMove();
    await rival.put('key', payload(5, MiB));
    expect(await outcome).toMatchObject({ state: 'FAILED', error: { code: 'CONFLICT' } });
    named('a').proxy!.release();
    await until(async () => (await usedBytes(store)) === MiB);
    await expectCopies(payload(5, MiB), 1, 0);
  });

  test('the death of its target sends it elsewhere', async () => {
    const { rival, outcome } = await beginMove();
    const { blocks } = (await rival.stat('key', { blocks: true }))!;
    const target = named(blocks!.find(({ state }) => state === 'PARTIAL')!.provider);
    await target.kill();
    named('a').proxy!.release();
    expect(await outcome).toMatchObject({ state: 'COMPLETE' });
    await expectCopies(payload(4, 2 * MiB), 0, 1);
    await target.start();
    await until(async () => (await usedBytes(store)) === 2 * MiB);
  });

  test('a delete wins', async () => {
    const { rival, outcome } = await beginMove();
    await rival.del('key');
    expect(await outcome).toMatchObject({ state: 'FAILED', error: { code: 'NOT_FOUND' } });
    named('a').proxy!.release();
    await untilPoolIsEmpty(store);
    expect(await store.get('key')).toBeNull();
  });
});

test('a replicate that is refused leaves the key as it was', async () => {
  const data = payload(6, 256 * KiB);
  const { version } = await store.put('key', data);
  await expectFailure(store.replicate('key', { dramReplicas: 4 }), 'NOT_ENOUGH_PROVIDERS');
  await expectFailure(
    store.replicate('key', { nvmeofReplicas: 3 }),
    'NOT_ENOUGH_PROVIDERS',
    /--disk/,
  );
  await expectFailure(store.replicate('key', { dramReplicas: 0 }), 'INVALID');
  await expectFailure(
    store.replicate('key', { dramReplicas: 2, ifVersion: version + 1 }),
    'CONFLICT',
  );
  await expectFailure(store.replicate('absent', { dramReplicas: 2 }), 'NOT_FOUND');
  await expectCopies(data, 1, 0);
});

test('a replicate that runs out of room takes back its copies, and works once there is room', async () => {
  const data = payload(7, 16 * MiB);
  await store.put('key', data);
  const onC = await cluster.connect({ host: 'c' });
  const fillers = Array.from({ length: 11 }, (_, n) => `filler/${n}`);
  await Promise.all(fillers.map((key) => onC.put(key, Buffer.alloc(8 * MiB))));
  await expectFailure(store.replicate('key', { dramReplicas: 3 }), 'FULL');
  await expectCopies(data, 1, 0);
  await until(async () => (await usedBytes(store)) === 104 * MiB);

  await store.del(fillers[0]);
  await store.replicate('key', { dramReplicas: 3 });
  await expectCopies(data, 3, 0);
});

test.each([
  { reader: { host: 'b', zone: 'west' }, copies: 3, nearest: 'b' },
  { reader: { host: 'elsewhere', zone: 'east' }, copies: 3, nearest: 'c' },
  { reader: { host: 'elsewhere', zone: 'west' }, copies: 2, nearest: 'a' },
])('a reader at $reader reads only from $nearest', async ({ reader, copies, nearest }) => {
  await store.put('key', payload(8, 2 * MiB), { dramReplicas: copies });
  const client = await cluster.connect({ ...reader, transports: ['tcp'] });
  const before = cluster.providers.map(({ proxy }) => proxy!.connections);
  expectBytes((await client.get('key'))?.data, payload(8, 2 * MiB));
  const dialled = cluster.providers.filter(({ proxy }, n) => proxy!.connections > before[n]);
  expect(dialled.map(({ name }) => name)).toEqual([nearest]);
});
