// One provider's way to a backing directory is broken, or a cache's objects are gone from it.
import {
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { openBackingStore } from '../../packages/backing';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, payload, until, withCluster } from '../testing';
import { backingProblemOf, expectAll, putAll } from '../testing/backing-paths';

test('keys load and flush through the provider that sees the directory, until the other does', () =>
  withCluster({ master: false }, async (cluster) => {
    // A relative path would be resolved by the Master. This one leads each process to its own.
    const flags = ['--evict', 'lru', '--backing', '/proc/self/cwd/backing'];
    const [right, wrong] = ['right', 'wrong'].map((name) => join(cluster.dir, name));
    for (const dir of [right, wrong]) mkdirSync(join(dir, 'backing'), { recursive: true });

    await cluster.addMaster({ flags, cwd: right });
    await cluster.addProvider({ memory: '16MiB', cwd: right });
    const store = await cluster.connect();
    await putAll(store, 0, 40);

    await cluster.addProvider({ name: 'victim', cwd: wrong });
    await expectAll(store, 0, 40);
    await putAll(store, 40, 50);
    expect(await until(() => backingProblemOf(store, 'victim'))).toMatch(/mount/);

    rmSync(join(wrong, 'backing'), { recursive: true });
    symlinkSync(join(right, 'backing'), join(wrong, 'backing'));
    await until(async () => !(await backingProblemOf(store, 'victim')));

    rmSync(join(wrong, 'backing'));
    await putAll(store, 50, 60);
    await expectAll(store, 0, 60);
    await until(() => backingProblemOf(store, 'victim'));
  }));

test('a cache misses what is gone or altered, or all that is unmounted, until it is back', () =>
  withCluster({ master: false }, async (cluster) => {
    const [dir, away, moved] = ['backing', 'away', 'moved'].map((name) => join(cluster.dir, name));
    await cluster.addMaster({ flags: ['--evict', 'lru', '--backing', dir] });
    await cluster.addProvider({ memory: '16MiB' });
    const store = await cluster.connect();
    await putAll(store, 0, 40);
    const expectMiss = async (key: string): Promise<void> => {
      expect(await store.get(key)).toBeNull();
      expect([await store.exists([key]), await store.stat(key)]).toEqual([[false], null]);
    };

    renameSync(join(dir, 'k0'), moved);
    writeFileSync(join(dir, 'k1'), readFileSync(join(dir, 'k1')).reverse());
    for (const key of ['k0', 'k1']) await expectMiss(key);
    await expectAll(store, 2, 3);
    renameSync(moved, join(dir, 'k0'));
    await until(() => store.stat('k0'));
    await expectAll(store, 0, 1);

    renameSync(dir, away);
    await expectMiss('k3');
    await until(async () => !(await store.stat('k4')));
    await store.put('k4', payload(99, MiB), { ifVersion: 0, flush: 'lazy' });
    renameSync(away, dir);
    await until(() => store.stat('k3'));
    await expectAll(store, 3, 4);
    await store.sync({ flush: true });
    expectBytes(readFileSync(join(dir, 'k4')), payload(99, MiB));
  }));

test('a directory that is swapped for another marked store is not used, until it is back', () =>
  withCluster({ master: false }, async (cluster) => {
    const [dir, away, other] = ['backing', 'away', 'other'].map((name) => join(cluster.dir, name));
    const marked = await openBackingStore(`file://${other}`);
    await marked.identity(true);
    marked.close();
    await cluster.addMaster({ flags: ['--evict', 'lru', '--backing', dir] });
    const { name } = await cluster.addProvider({ memory: '16MiB' });
    const store = await cluster.connect();
    await putAll(store, 0, 24);

    renameSync(dir, away);
    renameSync(other, dir);
    expect(await store.get('k0')).toBeNull();
    await until(async () => !(await store.stat('k1')));
    await store.put('new', payload(99, MiB), { flush: 'lazy' });
    const synced = store.sync({ flush: true }).catch(() => undefined);
    expect(await until(() => backingProblemOf(store, name))).toMatch(/backing/);
    expect(existsSync(join(dir, 'new'))).toBe(false);

    renameSync(dir, other);
    renameSync(away, dir);
    await until(async () => (await store.exists(['k0', 'k1'])).every(Boolean));
    await expectAll(store, 0, 2);
    await synced;
    await until(() => existsSync(join(dir, 'new')));
    expectBytes(readFileSync(join(dir, 'new')), payload(99, MiB));
  }));
