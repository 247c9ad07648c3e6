// A load of puts and deletes that can tell afterwards whether any was undone or repeated.

import { expectBytes, payload, until, type Store } from '.';

/** Each put of a chain names the version before it, so one that is undone or repeated breaks it. */
export function startChains(store: Store) {
  const versions: number[] = [];
  const newest = new Map<string, { version: number; seed: number }>();
  const deleted: string[] = [];
  let stopping = false;
  let failure: Error | undefined;
  const lane = async (key: string): Promise<void> => {
    for (let seed = 0; !stopping; seed++) {
      const ifVersion = newest.get(key)?.version;
      const { version } = await store.put(key, payload(seed, 256), { ifVersion });
      expect(version).toBeGreaterThan(ifVersion ?? 0);
      newest.set(key, { version, seed });
      const passing = `${key}/${seed}`;
      versions.push(version, (await store.put(passing, payload(seed, 64))).version);
      expect(await store.del(passing)).toBe(true);
      deleted.push(passing);
    }
  };
  const lanes = ['a', 'b', 'c', 'd'].map((key) => lane(key).catch((e: Error) => (failure ??= e)));
  return {
    async advance(puts: number): Promise<void> {
      const target = versions.length + puts;
      await until(() => failure ?? versions.length >= target);
      if (failure) throw failure;
    },
    async verify(): Promise<void> {
      stopping = true;
      await Promise.all(lanes);
      if (failure) throw failure;
      expect(new Set(versions).size).toBe(versions.length);
      expect(await store.exists(deleted)).not.toContain(true);
      for (const [key, { version, seed }] of newest) {
        const got = await store.get(key);
        expect(got?.version).toBe(version);
        expectBytes(got?.data, payload(seed, 256));
      }
    },
  };
}
