// A map of key bytes to value bytes, held in typed arrays so that the garbage collector has no
// object to visit for an entry, and no step's work grows with the number of keys.
//
// A key keeps its slot for as long as it exists, so a scan by slot that is spread over many turns
// sees each lasting key exactly once. Entries do move: a view is valid until the next change.
import { MAX_KEY_BYTES } from '../../../../packages/protocol/limits';
import { TorteError } from '../../../../packages/runtime/errors';
import { KeyArena } from './key-arena';
import {
  copyRange,
  ENTRY_HEADER_BYTES,
  entryBytes,
  entryKeyBytes,
  entryValueBytes,
  MAX_ENTRY_VALUE_BYTES,
} from './key-entry';
import { hashKey } from './key-hash';
import { KeyTable } from './key-table';

const MAX_INDEX_KEYS = 2 ** 28;

const MAX_EMPTY_SLOTS_PER_EXPORT = 65_536;

export class KeyIndex {
  private readonly arena = new KeyArena();
  private readonly table = new KeyTable(this.arena);
  private count = 0;
  private expected?: { keys: readonly Uint8Array[]; hashes: number[]; at: number };

  /** `seed` is a safe integer, best random. Slots and exports do not depend on it. */
  constructor(private readonly seed: number) {
    if (!Number.isSafeInteger(seed)) throw new RangeError(`the seed ${seed} is not a safe integer`);
  }

  get size(): number {
    return this.count;
  }

  /** Every slot is below this. It never falls. */
  get slotLimit(): number {
    return this.arena.slotLimit;
  }

  /** The memory held for keys and values. Finding them takes about 20 to 30 bytes a key more. */
  get arenaBytes(): number {
    return this.arena.heldBytes;
  }

  /** The key's slot, or -1. */
  find(key: Uint8Array): number {
    return this.table.find(this.hashOf(key), key, 0, key.length);
  }

  /**
   * Runs `use`, which is likely to find or set these keys in order, and must not write to them.
   * Each is hashed once, and their cache misses overlap instead of following one another.
   */
  expecting(keys: readonly Uint8Array[], use: () => void): void {
    const outer = this.expected;
    const hashes: number[] = [];
    for (const key of keys) hashes.push(hashKey(this.seed, key, 0, key.length));
    if (keys.length > 1) this.table.prefetch(hashes);
    this.expected = { keys, hashes, at: 0 };
    try {
      use();
    } finally {
      this.expected = outer;
    }
  }

  /** Copies the key and the value, either of which may be a view of this index. Returns the slot. */
  set(key: Uint8Array, value: Uint8Array): number {
    if (key.length > MAX_KEY_BYTES || value.length > MAX_ENTRY_VALUE_BYTES) {
      throw new RangeError(
        `a key of ${key.length} bytes with a value of ${value.length} is too large: ` +
          `the limits are ${MAX_KEY_BYTES} and ${MAX_ENTRY_VALUE_BYTES}`,
      );
    }
    return this.store(this.hashOf(key), key, 0, key.length, value, 0, value.length);
  }

  remove(slot: number): void {
    const page = this.livePage(slot);
    const at = this.arena.offset(slot);
    const start = at + ENTRY_HEADER_BYTES;
    this.table.remove(hashKey(this.seed, page, start, start + entryKeyBytes(page, at)), slot);
    this.arena.remove(slot);
    this.count--;
  }

  has(slot: number): boolean {
    return this.arena.has(slot);
  }

  /** A view, not to be written to. */
  key(slot: number): Buffer {
    const page = this.livePage(slot);
    const at = this.arena.offset(slot);
    const start = at + ENTRY_HEADER_BYTES;
    return page.subarray(start, start + entryKeyBytes(page, at));
  }

  /** A view. Writing to it changes the stored value. */
  value(slot: number): Buffer {
    const page = this.livePage(slot);
    const at = this.arena.offset(slot);
    const start = at + ENTRY_HEADER_BYTES + entryKeyBytes(page, at);
    return page.subarray(start, start + entryValueBytes(page, at));
  }

  /** As `value`, for a caller that cannot afford a view: the value lies from `start` to `end`. */
  visitValue<T>(slot: number, visit: (page: Buffer, start: number, end: number) => T): T {
    const page = this.livePage(slot);
    const at = this.arena.offset(slot);
    const start = at + ENTRY_HEADER_BYTES + entryKeyBytes(page, at);
    return visit(page, start, start + entryValueBytes(page, at));
  }

  keyStartsWith(slot: number, prefix: Uint8Array): boolean {
    this.livePage(slot);
    return this.arena.keyStartsWith(slot, prefix, 0, prefix.length);
  }

  /**
   * Copies out the entries from `fromSlot` on that fit in `maxBytes`, or the first alone if it is
   * larger. A long stretch of empty slots yields no entries: the scan is over only when `nextSlot`
   * reaches `slotLimit`.
   */
  exportEntries(fromSlot: number, maxBytes: number): { entries: Buffer; nextSlot: number } {
    const { arena } = this;
    let totalBytes = 0;
    let nextSlot = fromSlot;
    for (
      let empty = 0;
      nextSlot < arena.slotLimit && empty < MAX_EMPTY_SLOTS_PER_EXPORT;
      nextSlot++
    ) {
      if (!arena.has(nextSlot)) {
        empty++;
        continue;
      }
      const length = entryBytes(arena.page(nextSlot), arena.offset(nextSlot));
      if (totalBytes > 0 && totalBytes + length > maxBytes) break;
      totalBytes += length;
    }
    const entries = Buffer.allocUnsafe(totalBytes);
    for (let slot = fromSlot, at = 0; at < totalBytes; slot++) {
      if (!arena.has(slot)) continue;
      const length = entryBytes(arena.page(slot), arena.offset(slot));
      copyRange(entries, at, arena.page(slot), arena.offset(slot), length);
      at += length;
    }
    return { entries, nextSlot };
  }

  /** Sets each exported entry, or none if any is malformed. `entries` is no view of this index. */
  importEntries(entries: Uint8Array): void {
    checkEntries(entries);
    for (let at = 0; at < entries.length;) {
      const keyBytes = entryKeyBytes(entries, at);
      const valueBytes = entryValueBytes(entries, at);
      const keyStart = at + ENTRY_HEADER_BYTES;
      const hash = hashKey(this.seed, entries, keyStart, keyStart + keyBytes);
      this.store(hash, entries, keyStart, keyBytes, entries, keyStart + keyBytes, valueBytes);
      at = keyStart + keyBytes + valueBytes;
    }
  }

  private hashOf(key: Uint8Array): number {
    const { expected } = this;
    if (expected) {
      const { keys, hashes, at } = expected;
      if (at < keys.length && keys[at] === key) return hashes[at];
      if (at + 1 < keys.length && keys[at + 1] === key) return hashes[++expected.at];
    }
    return hashKey(this.seed, key, 0, key.length);
  }

  private store(
    hash: number,
    key: Uint8Array,
    keyStart: number,
    keyBytes: number,
    value: Uint8Array,
    valueStart: number,
    valueBytes: number,
  ): number {
    let slot = this.table.find(hash, key, keyStart, keyStart + keyBytes);
    if (slot >= 0) {
      this.arena.replaceValue(slot, value, valueStart, valueBytes);
      return slot;
    }
    if (this.count === MAX_INDEX_KEYS) {
      throw new TorteError(
        'FULL',
        `the index holds its limit of ${MAX_INDEX_KEYS} keys: delete some`,
      );
    }
    slot = this.arena.add(key, keyStart, keyBytes, value, valueStart, valueBytes);
    this.table.add(hash, slot);
    this.count++;
    return slot;
  }

  private livePage(slot: number): Buffer {
    if (!this.arena.has(slot)) throw new RangeError(`slot ${slot} holds no key`);
    return this.arena.page(slot);
  }
}

function checkEntries(entries: Uint8Array): void {
  for (let at = 0; at < entries.length; at += entryBytes(entries, at)) {
    const wellFormed =
      at + ENTRY_HEADER_BYTES <= entries.length &&
      entryKeyBytes(entries, at) <= MAX_KEY_BYTES &&
      entryValueBytes(entries, at) <= MAX_ENTRY_VALUE_BYTES &&
      at + entryBytes(entries, at) <= entries.length;
    if (!wellFormed) {
      throw new TorteError(
        'CORRUPT',
        `the index entry at byte ${at} is cut short or too large: restore an undamaged snapshot`,
      );
    }
  }
}
