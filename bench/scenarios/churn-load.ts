// The load of the churn scenario: several clients put new keys of mixed sizes, each with distinct
// contents.

import { randomFillSync } from 'node:crypto';
import type { Store } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { KiB, MiB } from '../../packages/runtime/sizes';

const [LEAST_BYTES, MOST_BYTES] = [16 * KiB, 2 * MiB];
const SOURCE_BYTES = 32 * MiB;
const PUTS_IN_FLIGHT_PER_CLIENT = 8;
/** Its multiples fall evenly in [0, 1), so that every stretch of puts has the same mix. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

export class ChurnLoad {
  private readonly source: Buffer;
  private puts = 0;

  constructor(private readonly clients: readonly Store[]) {
    this.source = randomFillSync(clients[0].alloc(SOURCE_BYTES + MOST_BYTES));
  }

  /** Puts at least `bytes`, and gives the rate. The first failure ends it. */
  async write(bytes: number, signal?: AbortSignal): Promise<{ bytesPerSecond: number }> {
    let writtenBytes = 0;
    const errors: unknown[] = [];
    const lane = async (store: Store): Promise<void> => {
      while (writtenBytes < bytes && errors.length === 0 && !signal?.aborted) {
        const n = this.puts++;
        const value = this.valueOf(n);
        writtenBytes += value.length;
        await store.put(`${n}`, value).catch((error: unknown) => errors.push(error));
      }
    };
    const lanes = this.clients.flatMap((store) =>
      Array<Store>(PUTS_IN_FLIGHT_PER_CLIENT).fill(store),
    );
    const startMs = performance.now();
    await Promise.all(lanes.map(lane));
    if (errors.length > 0) throw errors[0];
    signal?.throwIfAborted();
    return { bytesPerSecond: (writtenBytes / (performance.now() - startMs)) * 1000 };
  }

  /** Reads every key that the store lists, and gives how many it found. Throws on a wrong byte. */
  async verify(): Promise<number> {
    const [store] = this.clients;
    let found = 0;
    for await (const { key } of store.list()) {
      const read = await store.get(key);
      if (read && !read.data.equals(this.valueOf(Number(key)))) {
        throw new TorteError('CORRUPT', `${key} did not read back as it was put`);
      }
      if (read) found++;
    }
    return found;
  }

  async deleteAll(): Promise<void> {
    const [store] = this.clients;
    const deletions: Promise<boolean>[] = [];
    for await (const { key } of store.list()) deletions.push(store.del(key));
    await Promise.all(deletions);
    await store.sync();
  }

  /** The share of the pool that is in blocks. */
  async utilisation(): Promise<number> {
    const segments = (await this.clients[0].status()).providers.flatMap((each) => each.segments);
    const total = (field: 'used' | 'size'): number =>
      segments.reduce((sum, each) => sum + each[field], 0);
    return total('used') / total('size');
  }

  /** Sizes are even on a log scale. */
  private valueOf(n: number): Buffer {
    const bytes = Math.round(LEAST_BYTES * (MOST_BYTES / LEAST_BYTES) ** ((n * GOLDEN_RATIO) % 1));
    const start = (n * 1_000_003 * 64) % SOURCE_BYTES;
    return this.source.subarray(start, start + bytes);
  }
}
