// The bytes of the index's entries. Each lies in a cell, after its slot's number, and cells of one
// size are packed into pages with no holes: the last cell of that size moves into any that is
// freed. Memory therefore follows what is stored now, whatever came before, with no compaction pass.
// An entry too large for a cell has a page to itself.
import { KiB } from '../../../../packages/runtime/sizes';
import {
  copyRange,
  ENTRY_HEADER_BYTES,
  entryBytes,
  entryKeyBytes,
  writeEntryHeader,
} from './key-entry';
import { KeySlots } from './key-slots';

const PAGE_BYTES = 256 * KiB;
const MAX_CELL_BYTES = 16 * KiB;
const OWNER_BYTES = 4;
const CACHE_LINE_BYTES = 64;
/** Kept so that a size hovering at a page's edge does not allocate on every change. */
const MAX_SPARE_PAGES = 16;
const NO_PAGE = Buffer.alloc(0);

/** The pages of one cell size. All but the last are full. */
interface Shelf {
  pageIds: number[];
  lastPageUsedBytes: number;
}

/** Rounds up to 8 bytes, or by at most a sixteenth. */
function cellBytesFor(entryLength: number): number {
  const bytes = OWNER_BYTES + entryLength;
  if (bytes > MAX_CELL_BYTES) return bytes;
  const step = Math.max(8, (1 << (31 - Math.clz32(bytes))) >> 4);
  return (bytes + step - 1) & -step;
}

export class KeyArena {
  private readonly slots = new KeySlots();
  private readonly pages: Buffer[] = [];
  private readonly freePageIds: number[] = [];
  private readonly sparePages: Buffer[] = [];
  private readonly shelves = new Map<number, Shelf>();
  private pageBytes = 0;

  get slotLimit(): number {
    return this.slots.limit;
  }

  get heldBytes(): number {
    return this.pageBytes + this.sparePages.length * PAGE_BYTES;
  }

  has(slot: number): boolean {
    return this.slots.has(slot);
  }

  /** The page that holds the slot's entry. */
  page(slot: number): Buffer {
    return this.pages[this.slots.page(slot)];
  }

  /** Where in its page the slot's entry starts. */
  offset(slot: number): number {
    return this.slots.offset(slot);
  }

  /** Reads the start of each slot's entry, skipping -1. It writes over `slots`, so no read is elided. */
  prefetch(slots: Int32Array, count: number): void {
    for (let n = 0; n < count; n++) if (slots[n] >= 0 && this.offset(slots[n]) < 0) slots[n] = -1;
    for (let n = 0; n < count; n++) {
      if (slots[n] < 0) continue;
      const page = this.page(slots[n]);
      const at = this.offset(slots[n]);
      const last = page.length - 1;
      slots[n] =
        page[at] +
        page[Math.min(at + CACHE_LINE_BYTES, last)] +
        page[Math.min(at + 2 * CACHE_LINE_BYTES, last)];
    }
  }

  keyEquals(slot: number, bytes: Uint8Array, start: number, end: number): boolean {
    return (
      entryKeyBytes(this.page(slot), this.offset(slot)) === end - start &&
      this.keyStartsWith(slot, bytes, start, end)
    );
  }

  keyStartsWith(slot: number, bytes: Uint8Array, start: number, end: number): boolean {
    const page = this.page(slot);
    let at = this.offset(slot);
    if (entryKeyBytes(page, at) < end - start) return false;
    at += ENTRY_HEADER_BYTES;
    for (let i = start; i < end; i++) if (page[at++] !== bytes[i]) return false;
    return true;
  }

  /** Stores an entry in a new slot. */
  add(
    key: Uint8Array,
    keyStart: number,
    keyBytes: number,
    value: Uint8Array,
    valueStart: number,
    valueBytes: number,
  ): number {
    const slot = this.slots.take();
    this.takeCell(slot, cellBytesFor(ENTRY_HEADER_BYTES + keyBytes + valueBytes));
    const page = this.page(slot);
    const at = this.offset(slot);
    writeEntryHeader(page, at, keyBytes, valueBytes);
    copyRange(page, at + ENTRY_HEADER_BYTES, key, keyStart, keyBytes);
    copyRange(page, at + ENTRY_HEADER_BYTES + keyBytes, value, valueStart, valueBytes);
    return slot;
  }

  replaceValue(slot: number, value: Uint8Array, valueStart: number, valueBytes: number): void {
    const oldPageId = this.slots.page(slot);
    const oldPage = this.pages[oldPageId];
    const oldAt = this.offset(slot);
    const oldCellBytes = cellBytesFor(entryBytes(oldPage, oldAt));
    const keyBytes = entryKeyBytes(oldPage, oldAt);
    const valueOffset = ENTRY_HEADER_BYTES + keyBytes;
    const cellBytes = cellBytesFor(valueOffset + valueBytes);
    const moves = cellBytes !== oldCellBytes;
    if (moves) this.takeCell(slot, cellBytes);
    const page = this.page(slot);
    const at = this.offset(slot);
    if (moves) copyRange(page, at, oldPage, oldAt, valueOffset);
    copyRange(page, at + valueOffset, value, valueStart, valueBytes);
    writeEntryHeader(page, at, keyBytes, valueBytes);
    // Last, since it moves another entry, of which `value` may be a view.
    if (moves) this.releaseCell(oldPageId, oldAt, oldCellBytes);
  }

  remove(slot: number): void {
    const at = this.offset(slot);
    this.releaseCell(this.slots.page(slot), at, cellBytesFor(entryBytes(this.page(slot), at)));
    this.slots.release(slot);
  }

  private takeCell(slot: number, cellBytes: number): void {
    if (cellBytes > MAX_CELL_BYTES) {
      this.slots.point(slot, this.addPage(Buffer.allocUnsafeSlow(cellBytes)), OWNER_BYTES);
      return;
    }
    const shelf = this.shelf(cellBytes);
    if (shelf.lastPageUsedBytes + cellBytes > PAGE_BYTES) {
      shelf.pageIds.push(this.addPage(this.sparePages.pop() ?? Buffer.allocUnsafeSlow(PAGE_BYTES)));
      shelf.lastPageUsedBytes = 0;
    }
    const pageId = shelf.pageIds[shelf.pageIds.length - 1];
    this.pages[pageId].writeInt32LE(slot, shelf.lastPageUsedBytes);
    this.slots.point(slot, pageId, shelf.lastPageUsedBytes + OWNER_BYTES);
    shelf.lastPageUsedBytes += cellBytes;
  }

  private releaseCell(pageId: number, entryAt: number, cellBytes: number): void {
    if (cellBytes > MAX_CELL_BYTES) {
      this.dropPage(pageId);
      return;
    }
    const shelf = this.shelf(cellBytes);
    const cellAt = entryAt - OWNER_BYTES;
    const lastPageId = shelf.pageIds[shelf.pageIds.length - 1];
    const lastPage = this.pages[lastPageId];
    const lastAt = (shelf.lastPageUsedBytes -= cellBytes);
    if (lastPageId !== pageId || lastAt !== cellAt) {
      copyRange(this.pages[pageId], cellAt, lastPage, lastAt, cellBytes);
      this.slots.point(lastPage.readInt32LE(lastAt), pageId, entryAt);
    }
    if (lastAt > 0) return;
    shelf.pageIds.pop();
    shelf.lastPageUsedBytes = PAGE_BYTES - (PAGE_BYTES % cellBytes);
    this.dropPage(lastPageId);
    if (this.sparePages.length < MAX_SPARE_PAGES) this.sparePages.push(lastPage);
  }

  private shelf(cellBytes: number): Shelf {
    let shelf = this.shelves.get(cellBytes);
    if (!shelf) {
      shelf = { pageIds: [], lastPageUsedBytes: PAGE_BYTES };
      this.shelves.set(cellBytes, shelf);
    }
    return shelf;
  }

  private addPage(page: Buffer): number {
    const pageId = this.freePageIds.pop() ?? this.pages.length;
    this.pages[pageId] = page;
    this.pageBytes += page.length;
    return pageId;
  }

  private dropPage(pageId: number): void {
    this.pageBytes -= this.pages[pageId].length;
    this.pages[pageId] = NO_PAGE;
    this.freePageIds.push(pageId);
  }
}
