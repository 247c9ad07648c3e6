// What every backing store must do, as tests that each kind of store runs.

import { expectBytes, payload } from '../../../test/testing/payload';
import type { BackingObject } from '../../protocol/messages';
import { MiB } from '../../runtime/sizes';
import type { BackingStore } from '../backing-store';
import { hashedName } from '../names';

/** A new store under `inside/`, and the place that holds it as another tool sees it. */
export interface Fixture {
  store: BackingStore;
  names(): Promise<string[]>;
  read(name: string): Promise<Buffer | undefined>;
  write(name: string, bytes: Buffer): Promise<unknown>;
}

export const bytesOf = (text: string): Buffer => Buffer.from(text);

const objectOf = (key: string, version: number, size: number): BackingObject => ({
  key: bytesOf(key),
  version,
  size,
  config: { dramReplicas: 2, nvmeofReplicas: 1, flush: 1 },
  digest: 0xffff_fffe,
  tag: '',
  expiresAtMs: 2 ** 42,
  unevictable: true,
});

/** Writes the parts last to first, and stops short of completing. */
export async function stage(store: BackingStore, key: string, version: number, bytes: Buffer) {
  const upload = await store.beginUpload(objectOf(key, version, bytes.length));
  const { partBytes } = upload;
  for (let index = Math.max(Math.ceil(bytes.length / partBytes) - 1, 0); index >= 0; index--)
    await upload.writePart(index, bytes.subarray(index * partBytes, (index + 1) * partBytes));
  return upload;
}

export async function put(store: BackingStore, key: string, version: number, bytes = bytesOf(key)) {
  await (await stage(store, key, version, bytes)).complete();
}

export async function remove(store: BackingStore, key: string): Promise<void> {
  await (await store.beginRemoval(bytesOf(key))).perform();
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function get(store: BackingStore, key: string): Promise<Buffer | undefined> {
  const object = await store.head(bytesOf(key));
  return object && Buffer.concat(await collect(store.read(object.key, object.tag, 0, object.size)));
}

export const listedKeys = async (store: BackingStore): Promise<string[]> =>
  (await collect(store.list()))
    .flat()
    .map(({ key }) => key.toString())
    .sort();

export const versionOf = async (store: BackingStore, key: string) =>
  (await store.head(bytesOf(key)))?.version;

const AWKWARD_KEYS = [
  ...['../x', '/a//b', 'a', 'a/b', 'a/', 'a/b/c', 'A', '%2F', '/', '.', '..', './a', 'a/../x', 'x'],
  ...[' ', ' a ', 'a b', 'a+b', 'a%20b', 'a?b#c&d=<e>', 'a\\b', '_a', '\0', 'a\r\n\x1b', '\uffff'],
  ...['模型/层', '\u00e9', 'e\u0301', '\ufeffa', '\u2028', '🍰', 'k'.repeat(256), '語'.repeat(341)],
  ...['k'.repeat(1024), `${'k/'.repeat(3)}${`${'p'.repeat(253)}/`.repeat(4)}pp`],
  ...['.torte', '.torte/store/identity', 'a/.torte', hashedName(bytesOf('../x'))],
];

export function testBackingStore(create: () => Promise<Fixture>): void {
  let fixture: Fixture;
  let store: BackingStore;
  const key = bytesOf('k');
  beforeEach(async () => {
    ({ store } = fixture = await create());
    await store.identity(true);
  });
  afterEach(() => store.close());

  test('an object of several parts is exactly its bytes under its own name, with its metadata', async () => {
    const name = 'model/layer 3 层.bin';
    const bytes = payload(1, 8 * MiB + 70_001);
    await put(store, name, 2 ** 50, bytes);
    expectBytes(await fixture.read(`inside/${name}`), bytes);
    const object = await store.head(bytesOf(name));
    const tag = object?.tag ?? '';
    expect(object).toEqual({ ...objectOf(name, 2 ** 50, bytes.length), tag });
    expect(await collect(store.list())).toEqual([[object]]);
    const range = await collect(store.read(bytesOf(name), tag, 8 * MiB - 65_536, 100_000));
    expectBytes(Buffer.concat(range), bytes.subarray(8 * MiB - 65_536).subarray(0, 100_000));
  });

  test('an empty object is an object', async () => {
    await put(store, 'k', 1, Buffer.alloc(0));
    expect(await get(store, 'k')).toHaveLength(0);
    expect(await listedKeys(store)).toEqual(['k']);
  });

  test('awkward keys round-trip, stay distinct and stay inside the prefix', async () => {
    await Promise.all(AWKWARD_KEYS.map((key) => put(store, key, 1)));
    for (const key of AWKWARD_KEYS) expect((await get(store, key))?.toString()).toBe(key);
    expect(await listedKeys(store)).toEqual(AWKWARD_KEYS.toSorted());
    expect((await fixture.names()).filter((name) => !name.startsWith('inside/'))).toEqual([]);
    await Promise.all(AWKWARD_KEYS.map((key) => remove(store, key)));
    expect((await fixture.names()).filter((name) => !name.endsWith('/identity'))).toEqual([]);
  });

  test.each([
    ['a', 'a/b'],
    ['a/b', 'a'],
  ])('%s and then %s are overwritten and removed independently', async (first, second) => {
    await put(store, first, 1);
    await put(store, second, 2);
    await remove(store, first);
    expect(await versionOf(store, second)).toBe(2);
    await put(store, second, 3);
    expect([await versionOf(store, first), await versionOf(store, second)]).toEqual([undefined, 3]);
    await remove(store, second);
    await remove(store, second);
    expect(await versionOf(store, second)).toBeUndefined();
  });

  test('a read refuses an object that has changed or gone, even for the same bytes', async () => {
    await put(store, 'k', 1);
    const tag = (await store.head(key))?.tag ?? '';
    const read = (length: number) => collect(store.read(key, tag, 0, length));
    await expect(read(2)).rejects.toMatchObject({ code: 'INVALID' });
    for (const [version, text] of ['k', ''].entries()) {
      await put(store, 'k', version + 2, bytesOf(text));
      await expect(read(1)).rejects.toMatchObject({ code: 'CONFLICT' });
    }
    await remove(store, 'k');
    await expect(read(1)).rejects.toMatchObject({ code: 'NOT_FOUND' });
  });

  test('a revoked upload never lands, and revoking a completed one changes nothing', async () => {
    await put(store, 'k', 1);
    const stalled = await stage(store, 'k', 2, bytesOf('stale'));
    expect(await versionOf(store, 'k')).toBe(1);
    await store.revoke(key, stalled.token);
    await store.revoke(key, stalled.token);
    const newest = await stage(store, 'k', 3, bytesOf('newest'));
    await newest.complete();
    await expect(stalled.complete()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await store.revoke(key, newest.token);
    expect(await get(store, 'k')).toEqual(bytesOf('newest'));
    expect(await versionOf(store, 'k')).toBe(3);
  });

  test('an upload with a wrong or missing part is refused', async () => {
    const upload = await store.beginUpload(objectOf('k', 1, 5));
    await expect(upload.writePart(0, key)).rejects.toMatchObject({ code: 'INVALID' });
    await expect(upload.complete()).rejects.toMatchObject({ code: 'INVALID' });
    expect(await store.head(key)).toBeUndefined();
  });

  test('a sweep revokes old uploads and spares young ones', async () => {
    const young = await stage(store, '/young', 1, key);
    const old = await stage(store, '/old', 1, key);
    await store.sweep(3600_000);
    await young.complete();
    await store.sweep(0);
    await expect(old.complete()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(await listedKeys(store)).toEqual(['/young']);
  });

  test("another tool's object is readable at version 0 and is not listed", async () => {
    await put(store, 'data 集.bin', 1, bytesOf('ours'));
    await fixture.write('inside/data 集.bin', bytesOf('its!'));
    await fixture.write('inside/odd\x01name', key);
    expect(await store.head(bytesOf('data 集.bin'))).toMatchObject({ version: 0, size: 4 });
    expect(await get(store, 'data 集.bin')).toEqual(bytesOf('its!'));
    expect(await listedKeys(store)).toEqual([]);
  });

  test('a canceled call says so', async () => {
    await expect(store.head(key, AbortSignal.abort())).rejects.toMatchObject({ code: 'CANCELED' });
  });
}
