// Puts and gets of one object size. Every put is to a fresh key and every get is the reader's first
// of that key. Verifying and deleting are not timed.

import { randomUUID } from 'node:crypto';
import type { Store } from '../packages/client';
import { MiB } from '../packages/protocol/sizes';
import { gbPerSecond, median, passes, timeBatches, timeOneAtATime, type Latency } from './measure';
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

type Timer<T> = (count: number, operation: (index: number) => Promise<unknown>) => Promise<T>;

export async function measurePutGet(
  clients: Clients,
  slots: Slot[],
  signal: AbortSignal,
): Promise<{ put: Figures; get: Figures }> {
  const objectBytes = slots[0].source.length;
  const load = {
    batchSize: Math.min(Math.ceil(MAX_BATCH_BYTES / objectBytes), MAX_BATCH_OBJECTS),
    batchesInFlight: BATCHES_IN_FLIGHT,
  };
  const seconds = await passes(() =>
    pass(clients, slots, (count, operation) => timeBatches(count, load, operation, signal)),
  );
  const latency = await pass(clients, slots.slice(0, MAX_LATENCY_SAMPLES), (count, operation) =>
    timeOneAtATime(count, operation, signal),
  );
  const figures = (kind: 'put' | 'get'): Figures => ({
    gbPerSecond: gbPerSecond(slots.length * objectBytes, median(seconds.map((s) => s[kind]))),
    ...latency[kind],
  });
  return { put: figures('put'), get: figures('get') };
}

async function pass<T>(
  { writer, reader }: Clients,
  slots: Slot[],
  time: Timer<T>,
): Promise<{ put: T; get: T }> {
  const prefix = `torte-bench/${randomUUID().slice(0, 13)}/`;
  const keys = slots.map((_, index) => `${prefix}${index}`);
  renew(slots);
  try {
    const put = await time(keys.length, (i) => writer.put(keys[i], slots[i].source));
    const get = await time(keys.length, (i) => reader.getInto(keys[i], slots[i].destination));
    verify(slots);
    return { put, get };
  } finally {
    await timeBatches(keys.length, DELETE_LOAD, (i) => writer.del(keys[i]));
  }
}
