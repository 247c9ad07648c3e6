// Counts each key's misses in a rolling window, which each miss renews. The table has a fixed size: a
// newcomer takes the place of an entry that has lapsed, or else of the coolest one near it.

import { keyHash } from './key-hash';

const WAYS = 8;
const ENTRIES = 2 ** 20;

export class Heat {
  private table?: { hashes: Float64Array; missedMs: Float64Array; counts: Uint16Array };

  /** Gives the count, this miss included. */
  miss(key: Buffer, nowMs: number, windowMs: number): number {
    const { hashes, missedMs, counts } = (this.table ??= {
      hashes: new Float64Array(ENTRIES),
      missedMs: new Float64Array(ENTRIES),
      counts: new Uint16Array(ENTRIES),
    });
    const hash = keyHash(key);
    const first = (hash % (ENTRIES / WAYS)) * WAYS;
    let chosen = first;
    for (let at = first; at < first + WAYS; at++) {
      if (nowMs - missedMs[at] > windowMs) counts[at] = 0;
      if (hashes[at] === hash) {
        chosen = at;
        break;
      }
      const cooler = counts[at] - counts[chosen] || missedMs[at] - missedMs[chosen];
      if (cooler < 0) chosen = at;
    }
    counts[chosen] = hashes[chosen] === hash ? Math.min(counts[chosen] + 1, 0xffff) : 1;
    hashes[chosen] = hash;
    missedMs[chosen] = nowMs;
    return counts[chosen];
  }
}
