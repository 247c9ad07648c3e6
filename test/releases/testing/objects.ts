// Objects of every shape, written by a release's client, and the check that they are all still there.

import type { ObjectStat } from 'torte';
import { expectBytes, payload, type Cluster, type ScriptContext, type Store } from '../../testing';

export type PutOptions = NonNullable<Parameters<Store['put']>[2]>;

export interface Written {
  seed: number;
  stat: ObjectStat;
}

async function write({ torte, payload, args, say }: ScriptContext<[string, PutOptions]>) {
  const [prefix, options] = args;
  const store = await torte.connect();
  const objects: [string, number, PutOptions?][] = [
    ['empty', 0],
    ['small', 100],
    ['several shards', 3 * 2 ** 20 + 123],
    ['模型/../no file name\n', 5000],
    ['overwritten', 70_000],
    ['expiring', 100, { ttlMs: 3_600_000 }],
    ['unevictable', 100, { evictable: false }],
  ];
  for (const name of ['overwritten', 'deleted']) {
    await store.put(prefix + name, payload(0, 1000), options);
  }
  const seeds = [];
  for (const [name, sizeBytes, more] of objects) {
    seeds.push(process.pid * 100 + seeds.length);
    await store.put(prefix + name, payload(seeds.at(-1)!, sizeBytes), { ...options, ...more });
  }
  await store.del(`${prefix}deleted`);
  await store.sync({ flush: options.flush !== undefined });
  const stats = await Promise.all(objects.map(([name]) => store.stat(prefix + name)));
  say(seeds.map((seed, n) => ({ seed, stat: stats[n] })));
  await store.close();
}

export async function writeObjects(
  cluster: Cluster,
  root: string,
  options: PutOptions = {},
  prefix = '',
): Promise<Written[]> {
  const client = cluster.script<[string, PutOptions]>(write, [prefix, options], { root });
  const written = await client.hear<Written[]>();
  expect(await client.exited).toMatchObject({ code: 0 });
  return written;
}

/** Today's client finds these objects and no other, and versions go on rising from theirs. */
export async function expectWhole(cluster: Cluster, written: Written[]): Promise<void> {
  const store = await cluster.connect();
  for (const { seed, stat } of written) {
    const { key, version, size, config, evictable, expiresAtMs } = stat;
    expectBytes((await store.get(key))?.data, payload(seed, size));
    const found = await store.stat(key);
    expect(found).toMatchObject({ key, version, size, config, evictable });
    expect(found?.expiresAtMs).toBe(expiresAtMs);
  }
  const keys = [];
  for await (const { key } of store.list()) keys.push(key);
  expect(keys.sort()).toEqual(written.map(({ stat }) => stat.key).sort());

  const [{ key, version: ifVersion, config }] = written.map(({ stat }) => stat);
  const { version } = await store.put(key, payload(1, 100), { ...config, ifVersion });
  expect(version).toBeGreaterThan(Math.max(...written.map(({ stat }) => stat.version)));
  expectBytes((await store.get(key))?.data, payload(1, 100));
}
