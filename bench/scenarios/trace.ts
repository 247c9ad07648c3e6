// `torte bench trace`: replays requests for KV-cache blocks, one request at a time. A request's hits are
// its blocks up to the first miss. Then each block that is present is touched, and each other is stored.

import { randomUUID } from 'node:crypto';
import { UsageError } from '../../packages/runtime/usage-error';
import { connect, type ConnectOptions, type Store } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { MAX_KEYS_PER_EXISTS, MIN_SEGMENT_BYTES } from '../../packages/protocol/limits';
import { formatSize, KiB } from '../../packages/runtime/sizes';
import {
  bestSlabUnits,
  classFor,
  MAX_SLAB_UNITS,
  slabSlots,
  UNIT_BYTES,
} from '../../services/master/core/slabs/size-classes';
import { withBenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { whole } from '../harness/table';
import { readTrace } from './trace-file';

const DEFAULT_CAPACITY = 10_000;
const DEFAULT_BLOCK_BYTES = 64 * KiB;

interface Replay {
  references: number;
  hits: number;
  reads: number;
  writes: number;
  seconds: number;
}

export async function benchTrace(options: BenchOptions, signal: AbortSignal) {
  const { file, master, blockBytes = DEFAULT_BLOCK_BYTES } = options;
  if (file === undefined) throw new UsageError('name the trace to replay: torte bench trace FILE');
  if (master !== undefined && (options.capacity ?? options.evict) !== undefined) {
    throw new UsageError('--capacity and --evict set up a new cluster: leave out them or --master');
  }
  const requests = await readTrace(file);
  const replayOn = async (cluster: ConnectOptions): Promise<Replay> => {
    const transports = options.transports && [...options.transports];
    const store = await connect({ ...cluster, transports });
    const prefix = `torte-bench/${master === undefined ? 'trace' : randomUUID()}/`;
    try {
      return await replay(store, prefix, requests, blockBytes, signal);
    } finally {
      const cleaning = master === undefined ? Promise.resolve() : deleteAll(store, prefix);
      await cleaning.finally(() => store.close());
    }
  };
  if (master !== undefined)
    return present(
      { requests: requests.length, blockBytes },
      await replayOn({ master, ...options.credentials }),
    );

  const { evict = 'adaptive' } = options;
  const { capacity, memoryBytes } = poolFor(options.capacity ?? DEFAULT_CAPACITY, blockBytes);
  const longest = longestOf(requests);
  if (longest > capacity)
    throw new UsageError(`one request has ${longest} blocks: raise --capacity to at least that`);
  return withBenchCluster(async (cluster) => {
    const { address } = await cluster.startMaster(['--evict', evict]);
    await cluster.startProvider(address, memoryBytes);
    const setup = { requests: requests.length, blockBytes, evict, capacity };
    return present(setup, await replayOn({ master: address }));
  });
}

const longestOf = (requests: number[][]): number =>
  requests.reduce((most, ids) => Math.max(most, ids.length), 0);

/** The pool of whole slabs that comes nearest to holding `wanted` blocks, and how many it does hold. */
function poolFor(wanted: number, blockBytes: number): { capacity: number; memoryBytes: number } {
  const sizeClass = classFor(blockBytes);
  const units = bestSlabUnits(sizeClass, MAX_SLAB_UNITS);
  const slots = slabSlots(sizeClass, units);
  const fewestSlabs = Math.ceil(MIN_SEGMENT_BYTES / (units * UNIT_BYTES));
  const slabs = Math.max(Math.round(wanted / slots), fewestSlabs);
  return { capacity: slabs * slots, memoryBytes: slabs * units * UNIT_BYTES };
}

async function replay(
  store: Store,
  prefix: string,
  requests: number[][],
  blockBytes: number,
  signal: AbortSignal,
): Promise<Replay> {
  const buffers = Array.from({ length: longestOf(requests) }, () => store.alloc(blockBytes));
  const expected = Buffer.alloc(blockBytes);
  const counts = { references: 0, hits: 0, reads: 0, writes: 0 };
  const startMs = performance.now();

  const read = async (key: string, buffer: Buffer): Promise<boolean> => {
    const got = await store.getInto(key, buffer.fill(0));
    if (!got) return false;
    if (got.size !== blockBytes || !buffer.equals(expected.fill(contentOf(key))))
      throw new TorteError('CORRUPT', `${key} was read back with other bytes than were put`);
    counts.reads++;
    return true;
  };
  const contentOf = (key: string): string => `${key.slice(prefix.length)};`;

  for (const ids of requests.filter(({ length }) => length > 0)) {
    signal.throwIfAborted();
    const keys = ids.map((id) => `${prefix}${id}`);
    const reported = await store.exists(keys);
    // Blocks past the first miss are read too: until then, `exists` shields them from eviction.
    const found = await settle(keys.map(async (key, at) => reported[at] && read(key, buffers[at])));
    counts.references += keys.length;
    counts.hits += found.includes(false) ? found.indexOf(false) : keys.length;
    const absent = [...new Set(keys.filter((_, at) => !found[at]))];
    await settle(absent.map((key, at) => store.put(key, buffers[at].fill(contentOf(key)))));
    counts.writes += absent.length;
  }
  return { ...counts, seconds: (performance.now() - startMs) / 1000 };
}

/** Fails only once all have ended, so that no put lands after the cleaning up. */
async function settle<T>(operations: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(operations);
  return Promise.all(operations);
}

async function deleteAll(store: Store, prefix: string): Promise<void> {
  const keys: string[] = [];
  for await (const { key } of store.list({ prefix })) keys.push(key);
  while (keys.length > 0)
    await settle(keys.splice(-MAX_KEYS_PER_EXISTS).map((key) => store.del(key)));
}

function present(
  setup: { requests: number; blockBytes: number; evict?: string; capacity?: number },
  { references, hits, reads, writes, seconds }: Replay,
): { report: object; text: string } {
  const { requests, blockBytes, evict, capacity } = setup;
  const hitRatio = hits / references;
  const blocksPerSecond = (reads + writes) / seconds;
  const gbPerSecond = (blocksPerSecond * blockBytes) / 1e9;
  const pool = capacity === undefined ? '' : `, room for ${whole(capacity)}, --evict ${evict}`;
  const figures = { references, hits, hitRatio, reads, writes, seconds };
  return {
    report: { version: 1, ...setup, ...figures, blocksPerSecond, gbPerSecond },
    text: [
      `${whole(requests)} requests in ${seconds.toFixed(1)} s, blocks of ${formatSize(blockBytes)}${pool}`,
      `hit ratio   ${hitRatio.toFixed(4)} (${whole(hits)} of ${whole(references)} blocks)`,
      `throughput  ${whole(blocksPerSecond)} blocks/s, ${gbPerSecond.toFixed(2)} GB/s`,
    ].join('\n'),
  };
}
