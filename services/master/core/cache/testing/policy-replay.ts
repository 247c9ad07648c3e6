// Generated workloads, and a cache that replays them against a policy as the evictor would.

import { keyHash } from '../key-hash';
import type { EvictionPolicy } from '../policy';

/** Each request is a list of keys, whose hits are those before its first miss. */
export type Requests = number[][];

export function hitRatio(policy: EvictionPolicy, capacity: number, requests: Requests): number {
  const slots = new Map<number, number>();
  const keys: number[] = [];
  const spare: number[] = [];
  const key = new Uint32Array(1);
  const keyBytes = new Uint8Array(key.buffer);
  let [hits, references] = [0, 0];
  for (const request of requests) {
    const miss = request.findIndex((id) => !slots.has(id));
    hits += miss < 0 ? request.length : miss;
    references += request.length;
    const absent = request.filter((id) => {
      const slot = slots.get(id);
      if (slot !== undefined) policy.use(slot);
      return slot === undefined;
    });
    for (const id of absent) {
      const wanted = slots.size >= capacity * 0.99 ? capacity * 0.98 : capacity;
      while (slots.size > wanted) {
        const victim = policy.pick(() => true);
        policy.remove(victim, 'evicted');
        slots.delete(keys[victim]);
        spare.push(victim);
      }
      const slot = spare.pop() ?? keys.length;
      keys[slot] = key[0] = id;
      slots.set(id, slot);
      policy.add(slot, keyHash(keyBytes), 16_384);
    }
  }
  return hits / references;
}

type Workload = (length: number, keys: number) => Requests;

function generate(length: number, next: (random: number, at: number) => number): Requests {
  let state = 12345;
  return Array.from({ length }, (_, at) => {
    state = (state * 48271) % 2147483647;
    return [next(state / 2147483647, at)];
  });
}

/** Zipf's law with an exponent of 0.9. */
const zipfKey = (random: number, keys: number): number =>
  Math.floor((1 + random * (keys ** 0.1 - 1)) ** 10);

export const WORKLOADS = {
  zipf: (length, keys) => generate(length, (random) => zipfKey(random, 10 * keys)),
  scans: (length, keys) =>
    generate(length, (random, at) =>
      at % (3 * keys) < 2 * keys ? zipfKey(random, 2 * keys) : 1e7 + at,
    ),
  loop: (length, keys) => generate(length, (_, at) => 2e7 + (at % keys)),
  /** New keys keep coming, and interest in each dies away. */
  recency: (length, keys) =>
    generate(length, (random, at) => 3e7 + Math.floor(at / 4 + (Math.log(random) * keys) / 4)),
  /** Each key is used once more, soon, and never again. */
  twice: (length, keys) =>
    generate(length, (_, at) => 4e7 + (at >> 1) - (at % 2) * Math.floor(keys / 4)),
} satisfies Record<string, Workload>;
