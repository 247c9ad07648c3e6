// Counts each key's misses in a rolling window, which each miss renews. The table has a fixed size: a
// newcomer takes the place of an entry that has lapsed, or else of the coolest one near it.

import { keyHash } from './key-hash';

const WAYS = 8;
const ENTRIES = 2 ** 20;
/** The table is made a page at a time, as keys first fall in each. */
const PAGE_ENTRIES = 2 ** 10;

interface Page {
  hashes: Float64Array;
  missedMs: Float64Array;
  counts: Uint16Array;
}

export class Heat {
  private readonly pages = new Array<Page | undefined>(ENTRIES / PAGE_ENTRIES);

  /** Gives the count, this miss included. */
  miss(key: Buffer, nowMs: number, windowMs: number): number {
    const hash = keyHash(key);
    const entry = (hash % (ENTRIES / WAYS)) * WAYS;
    const { hashes, missedMs, counts } = (this.pages[Math.floor(entry / PAGE_ENTRIES)] ??= {
      hashes: new Float64Array(PAGE_ENTRIES),
      missedMs: new Float64Array(PAGE_ENTRIES),
      counts: new Uint16Array(PAGE_ENTRIES),
    });
    const first = entry % PAGE_ENTRIES;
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
