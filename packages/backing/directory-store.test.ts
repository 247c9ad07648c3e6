import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import type { BackingStore } from './backing-store';
import { recordsOf } from './directory-records';
import { openBackingStore } from './index';
import {
  bytesOf,
  get,
  listedKeys,
  put,
  remove,
  stage,
  testBackingStore,
  versionOf,
} from './testing/contract';

let dir: string;
let root: string;
let store: BackingStore;
const key = bytesOf('k');

afterEach(() => fs.rm(dir, { recursive: true }));

async function files(): Promise<string[]> {
  const entries = await fs.readdir(dir, { recursive: true, withFileTypes: true });
  return entries.flatMap((entry) =>
    entry.isFile() ? relative(dir, join(entry.parentPath, entry.name)) : [],
  );
}

testBackingStore(async () => {
  dir = await fs.mkdtemp(join(tmpdir(), 'torte-backing-'));
  root = join(dir, 'inside');
  store = await openBackingStore(`file://${root}`);
  return {
    store,
    names: files,
    read: (name) => fs.readFile(join(dir, name)),
    async write(name, bytes) {
      await fs.writeFile(join(dir, name), bytes);
      await fs.utimes(join(dir, name), 1, 1);
    },
  };
});

test('a revoked removal takes nothing away', async () => {
  await put(store, 'k', 1);
  const stalled = await store.beginRemoval(key);
  await store.revoke(key, stalled.token);
  await put(store, 'k', 2);
  await expect(stalled.perform()).rejects.toThrow(/revoked/);
  expect(await versionOf(store, 'k')).toBe(2);
});

test('whatever a revocation interrupts, what is there when it returns stays', async () => {
  for (let version = 1; version <= 25; version++) {
    const upload = await stage(store, 'k', version, bytesOf(`${version}`));
    const completion = upload.complete().catch(() => undefined);
    for (let call = 0; call < 3 * version; call++) await fs.stat(root);
    await store.revoke(key, upload.token);
    const seen = await versionOf(store, 'k');
    await completion;
    expect(await versionOf(store, 'k')).toBe(seen);
    expect((await get(store, 'k'))?.toString()).toBe(seen?.toString());
  }
});

test('keys that contend for one path are each always whole, and never look foreign', async () => {
  const keys = ['a', 'a/b', 'a/b/c', 'a/d'];
  const write = async (name: string) => {
    for (let version = 1; version <= 12; version++) {
      await put(store, name, version, Buffer.alloc(version));
      expect(await versionOf(store, name)).toBe(version);
      if (version % 3 !== 0) continue;
      await remove(store, name);
      expect(await versionOf(store, name)).toBeUndefined();
    }
  };
  let isWriting = true;
  const watch = async (name: string) => {
    while (isWriting) {
      const object = await store.head(bytesOf(name));
      expect(object?.version).toBe(object?.size);
    }
  };
  const writers = Promise.all(keys.map(write)).finally(() => (isWriting = false));
  await Promise.all([writers, ...keys.map(watch)]);
  expect(await files()).toEqual(['inside/.torte/store/identity']);
});

test('a record whose file never landed is ignored, in a plain copy of the store too', async () => {
  const records = join(root, recordsOf(key));
  await put(store, 'k', 2, bytesOf('two'));
  await fs.cp(records, join(dir, 'orphan'), { recursive: true });
  await put(store, 'k', 1, bytesOf('one'));
  await fs.cp(join(dir, 'orphan'), records, { recursive: true });
  await put(store, '../x', 3);
  execFileSync('cp', ['-r', root, join(dir, 'copy')]);
  const copy = await openBackingStore(`file://${dir}/copy`);
  expect(await listedKeys(copy)).toEqual(['../x', 'k']);
  expect(await store.head(key)).toMatchObject({ version: 1 });
  expect(await copy.head(key)).toEqual(await store.head(key));
});

test('links are neither followed nor replaced', async () => {
  await fs.mkdir(join(dir, 'outside'));
  await fs.writeFile(join(dir, 'outside/file'), 'theirs');
  await fs.symlink('../outside', join(root, 'link'));
  await fs.symlink('../outside/file', join(root, 'file'));
  for (const name of ['link', 'link/file', 'link/new/file', 'file']) {
    expect(await get(store, name)).toBeUndefined();
    await remove(store, name);
    await put(store, name, 1);
    expect(await get(store, name)).toEqual(bytesOf(name));
  }
  expect(await fs.readdir(join(dir, 'outside'))).toEqual(['file']);
  expect(await fs.readFile(join(root, 'file'), 'utf8')).toBe('theirs');
});

test('an unmarked directory is unavailable, and rivals agree on the mark that they give it', async () => {
  const other = await openBackingStore(`file://${dir}/other`);
  for (const call of [() => other.identity(false), () => other.head(key), () => listedKeys(other)])
    await expect(call()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  const ids = await Promise.all([other.identity(true), other.identity(true)]);
  expect(ids).toEqual(Array(2).fill(await other.identity(false)));
  expect(ids[0]).not.toBe(await store.identity(false));
});

test('a newer format is refused', async () => {
  await put(store, 'k', 1);
  await fs.writeFile(join(root, recordsOf(key), 'newer'), '{"torte-format":"2"}');
  await expect(store.head(key)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await fs.writeFile(join(root, '.torte/store/identity'), '2 unknown');
  await expect(store.identity(true)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});
