// A dangling SSD replica: the disk file is damaged behind its provider's back.

import * as fs from 'node:fs';
import { join } from 'node:path';
import { expectBytes, expectFailure, payload, until, withCluster } from '../testing';
import type { Cluster, Store } from '../testing';

const HEADER_BYTES = 4096;
const VALUE = payload(1, 300_000);

function withDisks(
  count: number,
  masterFlags: string[],
  body: (cluster: Cluster, store: Store) => Promise<void>,
): Promise<void> {
  const providers = Array.from({ length: count }, (_, i) => ({
    name: `p${i}`,
    memory: '1MiB',
    flags: ['--disk', `p${i}.disk:16MiB`],
  }));
  return withCluster({ master: { flags: masterFlags }, providers }, async (cluster) =>
    body(cluster, await cluster.connect()),
  );
}

const put = (store: Store, key: string, nvmeofReplicas: number) =>
  store.put(key, VALUE, { dramReplicas: 0, nvmeofReplicas });

/** Where each copy is on disk. */
async function copiesOf(cluster: Cluster, store: Store, key: string) {
  const blocks = (await store.stat(key, { blocks: true }))?.blocks ?? [];
  return blocks
    .filter(({ state }) => state === 'COMPLETE')
    .map(({ provider, segmentOffset }) => ({
      provider,
      path: join(cluster.dir, `${provider}.disk`),
      at: HEADER_BYTES + segmentOffset,
    }));
}
type Copy = Awaited<ReturnType<typeof copiesOf>>[number];

function flipBit({ path, at }: Copy): void {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, Buffer.of(VALUE[70_000] ^ 1), 0, 1, at + 70_000);
  fs.closeSync(fd);
}

function isIntact({ path, at }: Copy): boolean {
  return fs.existsSync(path) && VALUE.equals(fs.readFileSync(path).subarray(at, at + VALUE.length));
}

async function hasTwoIntactCopies(cluster: Cluster, store: Store, key: string): Promise<boolean> {
  const copies = await copiesOf(cluster, store, key);
  return copies.length === 2 && copies.every(isIntact);
}

test('a get reads past a flipped bit to the other copy, or says CORRUPT if there is none', () =>
  withDisks(2, ['--scrub-rate', '0'], async (cluster, store) => {
    // A reader may prefer either copy, so each in turn is the bad one.
    const keys = ['a', 'b', 'c', 'd', 'e', 'f'];
    for (const [index, key] of keys.entries()) {
      await put(store, key, 2);
      const copies = await copiesOf(cluster, store, key);
      flipBit(copies.find(({ provider }) => provider === `p${index % 2}`)!);
    }
    await until(async () => {
      const reader = await cluster.connect();
      for (const key of keys) expectBytes((await reader.get(key))?.data, VALUE);
      await reader.close();
      const mended = await Promise.all(keys.map((key) => hasTwoIntactCopies(cluster, store, key)));
      return mended.includes(true);
    });
    for (const key of keys) expectBytes((await store.get(key))?.data, VALUE);

    await put(store, 'alone', 1);
    flipBit((await copiesOf(cluster, store, 'alone'))[0]);
    await expectFailure(store.get('alone'), 'CORRUPT');
  }));

test('the scrub mends a flipped bit that nobody reads', () =>
  withDisks(2, ['--scrub-interval', '100ms'], async (cluster, store) => {
    await put(store, 'key', 2);
    flipBit((await copiesOf(cluster, store, 'key'))[0]);
    await until(() => hasTwoIntactCopies(cluster, store, 'key'));
    expectBytes((await store.get('key'))?.data, VALUE);
  }));

test.each<[string, (path: string) => void]>([
  ['removed', (path) => fs.rmSync(path)],
  ['truncated', (path) => fs.truncateSync(path, HEADER_BYTES)],
  [
    'replaced',
    (path) => {
      fs.writeFileSync(`${path}.new`, 'other');
      fs.renameSync(`${path}.new`, path);
    },
  ],
])('a disk that is %s leaves the pool, and its copies are rebuilt', (problem, damage) =>
  withDisks(3, ['--scrub-rate', '0'], async (cluster, store) => {
    await put(store, 'key', 2);
    const [{ provider, path }] = await copiesOf(cluster, store, 'key');
    damage(path);
    expectBytes((await store.get('key'))?.data, VALUE);
    await until(() => hasTwoIntactCopies(cluster, store, 'key'));
    await until(async () => {
      const { segments } = (await store.status()).providers.find((p) => p.name === provider)!;
      return segments.every(({ tier }) => tier !== 'ssd');
    });
    const { child } = cluster.providers.find(({ name }) => name === provider)!;
    expect(child.stderr).toContain(`the disk has been ${problem}`);
  }),
);

test('an only copy is saved from a removed file, and is an error in a truncated one', () =>
  withDisks(2, ['--scrub-rate', '0'], async (cluster, store) => {
    await put(store, 'key', 1);
    fs.rmSync((await copiesOf(cluster, store, 'key'))[0].path);
    const saved = await until(async () => {
      const copies = await copiesOf(cluster, store, 'key');
      return copies.length === 1 && copies.find(isIntact);
    });
    expectBytes((await store.get('key'))?.data, VALUE);

    // The key reads as missing once the provider has taken the segment out.
    fs.truncateSync(saved.path, saved.at + 1000);
    const outcome = await store.get('key').catch((error: { code: string }) => error.code);
    expect(['CORRUPT', 'UNAVAILABLE', null]).toContain(outcome);
  }));

test('a flushed object whose only cached copy is bad is read from the backing store', () =>
  withDisks(1, ['--backing', 'backing'], async (cluster, store) => {
    await store.put('k', VALUE, { dramReplicas: 0, nvmeofReplicas: 1, flush: 'eager' });
    flipBit((await copiesOf(cluster, store, 'k'))[0]);
    expectBytes((await store.get('k'))?.data, VALUE);
    expect((await store.status()).badBlocks).toBe(1);
  }));
