// What was flushed outlives every process and all of Torte's own state.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, payload, withCluster, type Store } from '../testing';
import { backedClusters, coldStart, EAGER } from '../testing/third-party/backed-cluster';

const withBacking = backedClusters();

/** For a thousand uploads or loads on a busy machine. The test's own limit must outlast both. */
const BULK_MS = 240_000;

const AWKWARD_KEYS = [
  ...['../x', '../../x', 'x', '/a//b', 'a//b', 'a', 'a/b', 'a/', 'A', '%2F', '/', '%', '.', '..'],
  ...['a/./b', 'a/../b', 'a b', 'a+b', ' a', 'a ', 'a\\b', 'a?b#c', '<&>', '.torte', '.torte/id'],
  ...['\0', 'a\nb', 'a\r\n', '\x1b[2J', '\x7f', '\uffff', '模型/层', '🍰', '\u00e9', 'e\u0301'],
  ...['k'.repeat(1024), `${'k'.repeat(1023)}l`, '层'.repeat(341), 'd/'.repeat(512)],
  '\x01'.repeat(1024),
];

async function listed(store: Store): Promise<Map<string, number>> {
  const versions = new Map<string, number>();
  for await (const { key, version } of store.list()) versions.set(key, version);
  return versions;
}

async function expectAwkwardKeysSurvive(store: Store, restart: () => Promise<Store>) {
  await Promise.all(AWKWARD_KEYS.map((key, n) => store.put(key, payload(n, 100), EAGER)));
  const versions = await listed(store);
  expect(versions.size).toBe(AWKWARD_KEYS.length);
  const cold = await restart();
  expect(await listed(cold)).toEqual(versions);
  for (const [n, key] of AWKWARD_KEYS.entries()) {
    expect([key, (await cold.get(key))?.data]).toEqual([key, payload(n, 100)]);
  }
  return cold;
}

test(
  'over a thousand keys and a multipart object come back at their versions',
  () =>
    withBacking({ redis: true }, async ({ store, bucket, s3, coldStart }) => {
      const objects = new Map([
        ['checkpoints/large.bin', payload(1, 40 * MiB + 123)],
        ['empty', Buffer.alloc(0)],
      ]);
      for (let n = 0; n < 1010; n++) objects.set(`samples/${n}`, payload(n, 100 + n));
      const patient = { ...EAGER, timeoutMs: BULK_MS };
      await Promise.all([...objects].map(([key, bytes]) => store.put(key, bytes, patient)));
      await store.put('cache only', payload(1, 10));
      expect(s3.count('part', 'large.bin')).toBeGreaterThan(1);
      const versions = await listed(store);
      versions.delete('cache only');

      const cold = await coldStart();
      await Promise.all(
        [...objects].map(async ([key, bytes]) => {
          const got = await cold.get(key, { timeoutMs: BULK_MS });
          expect(got?.version).toBe(versions.get(key));
          expectBytes(got?.data, bytes);
        }),
      );
      expect(await listed(cold)).toEqual(versions);
      for (const key of ['checkpoints/large.bin', 'empty', 'samples/0', 'samples/1009']) {
        expectBytes(await bucket.read(key), objects.get(key)!);
      }
      const { version } = await cold.put('samples/0', payload(5, 10), EAGER);
      expect(version).toBeGreaterThan(Math.max(...versions.values()));
      expectBytes(await bucket.read('samples/0'), payload(5, 10));
    }),
  3 * BULK_MS,
);

test('awkward keys stay distinct and under the prefix in S3', () =>
  withBacking({}, async ({ store, bucket, coldStart }) => {
    const own = await bucket.names();
    const cold = await expectAwkwardKeysSurvive(store, coldStart);
    const names = await bucket.names();
    expect(names).toHaveLength(own.length + AWKWARD_KEYS.length);
    expect(names.filter((name) => !name.startsWith(bucket.prefix))).toEqual([]);
    expect(names.filter((name) => name.split('/').includes('..'))).toEqual([]);

    await Promise.all(AWKWARD_KEYS.map((key) => cold.del(key)));
    await cold.sync({ flush: true });
    expect(await bucket.names()).toEqual(own);
  }));

test('awkward keys stay distinct and inside a backing directory', () =>
  withCluster({ master: false }, async (cluster) => {
    const outer = join(cluster.dir, 'outer');
    await cluster.addMaster({ flags: ['--backing', pathToFileURL(join(outer, 'mid/store')).href] });
    await cluster.addProvider();
    const cold = await expectAwkwardKeysSurvive(await cluster.connect(), () => coldStart(cluster));
    expect(readdirSync(outer)).toEqual(['mid']);
    expect(readdirSync(join(outer, 'mid'))).toEqual(['store']);

    await Promise.all(AWKWARD_KEYS.map((key) => cold.del(key)));
    await cold.sync({ flush: true });
    expect(await listed(await coldStart(cluster))).toEqual(new Map());
  }));
