// Timing, and the statistics that every benchmark reports. GB is 10^9 bytes.

/** Each throughput is the median of this many passes, after one more that warms up. */
export const TIMED_PASSES = 3;

export interface Latency {
  p50Us: number;
  p99Us: number;
  samples: number;
}

export interface Load {
  batchSize: number;
  batchesInFlight: number;
}

export const gbPerSecond = (bytes: number, seconds: number): number => bytes / seconds / 1e9;

/** By nearest rank. */
export function percentile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.max(Math.ceil(fraction * values.length) - 1, 0)];
}

export const median = (values: readonly number[]): number => percentile(values, 0.5);

/** The results of the timed passes. */
export async function passes<T>(pass: () => Promise<T> | T): Promise<T[]> {
  await pass();
  const results: T[] = [];
  while (results.length < TIMED_PASSES) results.push(await pass());
  return results;
}

/**
 * The seconds that `count` operations take. Even when it fails, it ends only once nothing is in
 * flight, so that the caller can clean up.
 */
export async function timeBatches(
  count: number,
  { batchSize, batchesInFlight }: Load,
  operation: (index: number) => Promise<unknown>,
  signal?: AbortSignal,
): Promise<number> {
  let next = 0;
  const errors: unknown[] = [];
  const lane = async (): Promise<void> => {
    while (next < count && errors.length === 0 && !signal?.aborted) {
      const batch: Promise<unknown>[] = [];
      while (next < count && batch.length < batchSize) batch.push(operation(next++));
      await Promise.all(batch).catch((error: unknown) => {
        errors.push(error);
        return Promise.allSettled(batch);
      });
    }
  };
  const startMs = performance.now();
  await Promise.all(Array.from({ length: batchesInFlight }, lane));
  const seconds = (performance.now() - startMs) / 1000;
  if (errors.length > 0) throw errors[0];
  signal?.throwIfAborted();
  return seconds;
}

export async function timeOneAtATime(
  count: number,
  operation: (index: number) => Promise<unknown>,
  signal?: AbortSignal,
): Promise<Latency> {
  const timesUs: number[] = [];
  for (let index = 0; index < count; index++) {
    signal?.throwIfAborted();
    const startMs = performance.now();
    await operation(index);
    timesUs.push((performance.now() - startMs) * 1000);
  }
  return latencyOf(timesUs);
}

export function latencyOf(timesUs: readonly number[]): Latency {
  return { p50Us: median(timesUs), p99Us: percentile(timesUs, 0.99), samples: timesUs.length };
}
