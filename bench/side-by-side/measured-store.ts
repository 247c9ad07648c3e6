// The interface through which every store is measured, and its implementation for stores whose
// client runs in this process.

import { TorteError } from '../../packages/runtime/errors';
import { timeBatches, timeOneAtATime, type Latency } from '../harness/measure';
import { loadFor, pass, withFreshKeys, type Pass, type Target } from '../harness/put-get';
import { MIN_BLOCK_BYTES, type WorkingSet } from '../harness/working-set';

export const EXISTS_BATCH = 32;
export const EXISTS_BATCHES = 2048;
export const EXISTS_KEYS = 1024;

/** Every call puts fresh keys, checks what it reads, and leaves the store empty. */
export interface MeasuredStore {
  release: string;
  /** The numbers of batches in flight to try. The best counts. */
  depths: number[];
  /** Seconds. */
  batched(sizeBytes: number, count: number, depth: number): Promise<Pass<number>>;
  alone(sizeBytes: number, count: number): Promise<Pass<Latency>>;
  /** The seconds for EXISTS_BATCHES batches. */
  exists(depth: number): Promise<number>;
}

/** Takes what must be undone when the run ends. */
export type Defer = (undo: () => unknown) => void;

interface Client extends Target {
  release: string;
  /** Which batched read of a key is the first at the store's repeat speed. */
  batchedReads: number;
  allExist(keys: string[]): Promise<boolean>;
}

export function inProcess(
  client: Client,
  workingSet: WorkingSet,
  signal: AbortSignal,
): MeasuredStore {
  const slots = (sizeBytes: number, count: number) => workingSet.slots(sizeBytes).slice(0, count);
  return {
    release: client.release,
    depths: [loadFor(MIN_BLOCK_BYTES).batchesInFlight],
    batched(sizeBytes, count, batchesInFlight) {
      const load = { ...loadFor(sizeBytes), batchesInFlight };
      return pass(
        client,
        slots(sizeBytes, count),
        (n, operation) => timeBatches(n, load, operation, signal),
        client.batchedReads,
      );
    },
    alone: (sizeBytes, count) =>
      pass(
        client,
        slots(sizeBytes, count),
        (n, operation) => timeOneAtATime(n, operation, signal),
        2,
      ),
    exists: (batchesInFlight) =>
      withFreshKeys(client, EXISTS_KEYS, async (keys) => {
        const [{ source }] = slots(MIN_BLOCK_BYTES, 1);
        await timeBatches(keys.length, loadFor(source.length), (i) => client.put(keys[i], source));
        const ask = async (batch: number): Promise<void> => {
          const at = (batch * EXISTS_BATCH) % EXISTS_KEYS;
          if (await client.allExist(keys.slice(at, at + EXISTS_BATCH))) return;
          throw new TorteError('CORRUPT', 'exists denied a key that had been put');
        };
        return timeBatches(EXISTS_BATCHES, { batchSize: 1, batchesInFlight }, ask, signal);
      }),
  };
}
