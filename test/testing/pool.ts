// Filling a cluster's pool, and reading how full it is.

import { TorteError } from 'torte';
import type { Store } from './cluster';
import { expectBytes, payload } from './payload';
import { until } from './until';

const FILL_SEED = 1_000_000;
const FILL_BATCH_BYTES = 4 * 2 ** 20;

export interface Filler {
  key: string;
  seed: number;
  sizeBytes: number;
}

export async function usedBytes(store: Store): Promise<number> {
  const { providers } = await store.status();
  return providers.flatMap(({ segments }) => segments).reduce((sum, { used }) => sum + used, 0);
}

export async function untilPoolIsEmpty(store: Store): Promise<void> {
  await until(async () => (await usedBytes(store)) + (await store.status()).quarantinedBytes === 0);
}

/** Puts objects of one size until the pool answers FULL. Returns those that it took. */
export async function fillPool(store: Store, sizeBytes: number): Promise<Filler[]> {
  const stored: Filler[] = [];
  let seed = FILL_SEED;
  let full = false;
  const put = async (filler: Filler) => {
    try {
      await store.put(filler.key, payload(filler.seed, sizeBytes));
      stored.push(filler);
    } catch (error) {
      if (!(error instanceof TorteError) || error.code !== 'FULL') throw error;
      full = true;
    }
  };
  while (!full) {
    const batch = Array.from({ length: Math.ceil(FILL_BATCH_BYTES / sizeBytes) }, () => seed++);
    await Promise.all(batch.map((n) => put({ key: `fill/${sizeBytes}/${n}`, seed: n, sizeBytes })));
  }
  return stored;
}

export async function expectIntact(store: Store, fillers: Filler[]): Promise<void> {
  expect(fillers.length).toBeGreaterThan(0);
  for (const { key, seed, sizeBytes } of fillers) {
    expectBytes((await store.get(key))?.data, payload(seed, sizeBytes));
  }
}

/** Where the keys' blocks begin, each as `SEGMENT:OFFSET`. */
export async function blocksOf(store: Store, keys: string[]): Promise<string[]> {
  const stats = await Promise.all(keys.map((key) => store.stat(key, { blocks: true })));
  return stats.flatMap((stat) => stat!.blocks!.map((b) => `${b.segmentId}:${b.segmentOffset}`));
}

/** Waits for the leases of all other clients to end. */
export async function untilOnlyClient(store: Store): Promise<void> {
  await until(async () => (await store.status()).clients === 1);
}
