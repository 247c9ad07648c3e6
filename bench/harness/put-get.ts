// The put and get measurement for one object size. Every put is to a fresh key, and every get is
// the reader's first of that key. Verifying and deleting are not timed.

import { randomUUID } from 'node:crypto';
import type { Store } from '../../packages/client';
import { MiB } from '../../packages/runtime/sizes';
import {
  gbPerSecond,
  median,
  passes,
  timeBatches,
  timeOneAtATime,
  type Latency,
  type Load,
} from './measure';
import { renew, verify, type Slot } from './working-set';

const MAX_BATCH_OBJECTS = 32;
const MAX_BATCH_BYTES = 64 * MiB;
const BATCHES_IN_FLIGHT = 4;
const MAX_LATENCY_SAMPLES = 1000;
const DELETE_LOAD = { batchSize: 256, batchesInFlight: 4 };

export interface Figures extends Latency {
  gbPerSecond: number;
}

export interface Clients {
  writer: Store;
  reader: Store;
}

/** What a pass needs of a store. */
export interface Target {
  put(key: string, source: Buffer): Promise<unknown>;
  get(key: string, destination: Buffer): Promise<unknown>;
  del(key: string): Promise<unknown>;
}

export interface Pass<T> {
  put: T;
  get: T;
  /** The last read of each key. */
  repeat: T;
}

type Timer<T> = (count: number, operation: (index: number) => Promise<unknown>) => Promise<T>;

export const targetOf = ({ writer, reader }: Clients): Target => ({
  put: (key, source) => writer.put(key, source),
  get: (key, destination) => reader.getInto(key, destination),
  del: (key) => writer.del(key),
});

export const loadFor = (objectBytes: number): Load => ({
  batchSize: Math.min(Math.ceil(MAX_BATCH_BYTES / objectBytes), MAX_BATCH_OBJECTS),
  batchesInFlight: BATCHES_IN_FLIGHT,
});

export async function measurePutGet(
  clients: Clients,
  slots: Slot[],
  signal: AbortSignal,
): Promise<{ put: Figures; get: Figures }> {
  const target = targetOf(clients);
  const objectBytes = slots[0].source.length;
  const load = loadFor(objectBytes);
  const seconds = await passes(() =>
    pass(target, slots, (count, operation) => timeBatches(count, load, operation, signal)),
  );
  const latency = await pass(target, slots.slice(0, MAX_LATENCY_SAMPLES), (count, operation) =>
    timeOneAtATime(count, operation, signal),
  );
  const figures = (kind: 'put' | 'get'): Figures => ({
    gbPerSecond: gbPerSecond(slots.length * objectBytes, median(seconds.map((s) => s[kind]))),
    ...latency[kind],
  });
  return { put: figures('put'), get: figures('get') };
}

/** Puts every slot, and reads them all `reads` times. */
export function pass<T>(
  target: Target,
  slots: Slot[],
  time: Timer<T>,
  reads = 1,
): Promise<Pass<T>> {
  renew(slots);
  return withFreshKeys(target, slots.length, async (keys) => {
    const read = async (): Promise<T> => {
      const timing = await time(keys.length, (i) => target.get(keys[i], slots[i].destination));
      verify(slots);
      return timing;
    };
    const put = await time(keys.length, (i) => target.put(keys[i], slots[i].source));
    const get = await read();
    let repeat = get;
    for (let done = 1; done < reads; done++) {
      for (const { destination } of slots) destination.fill(0);
      repeat = await read();
    }
    return { put, get, repeat };
  });
}

export async function withFreshKeys<T>(
  target: Target,
  count: number,
  body: (keys: string[]) => Promise<T>,
): Promise<T> {
  const prefix = `torte-bench/${randomUUID().slice(0, 13)}/`;
  const keys = Array.from({ length: count }, (_, index) => `${prefix}${index}`);
  try {
    return await body(keys);
  } finally {
    await timeBatches(count, DELETE_LOAD, (i) => target.del(keys[i]));
  }
}
