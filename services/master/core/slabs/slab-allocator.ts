// Hands out the blocks of one segment. It holds numbers, never the memory.
//
// Free units become a slab of one class; the slab's blocks are allocated and freed; with its last
// block freed, its units return to the pool for any class. Every choice depends on the set of live
// blocks alone, so an allocator rebuilt by `claim` goes on exactly as the original would have.
import { MAX_SEGMENT_BYTES, MIN_SEGMENT_BYTES } from '../../../../packages/protocol/limits';
import { TorteError } from '../../../../packages/runtime/errors';
import { formatSize } from '../../../../packages/runtime/sizes';
import {
  bestSlabUnits,
  CLASS_BYTES,
  classFor,
  MAX_BLOCK_BYTES,
  MAX_SLAB_SLOTS,
  shortestSlabUnits,
  slabSlots,
  UNIT_BYTES,
} from './size-classes';
import { blockClass, blockSlabStart, blockSlabUnits, blockSlot, encodeBlock } from './slab-block';
import { UnitPool } from './slab-pool';
import { SlabTable } from './slab-table';
import { UnitTags } from './slab-tags';

export { blockBytes, blockOffset } from './slab-block';

/**
 * With fewer free units than this, a slab for each class would use them up while mostly empty, so
 * a block up to BORROW_FACTOR times too large is preferred to a new slab.
 */
const SCARCE_UNITS = 64;
const BORROW_FACTOR = 2;

export class SlabAllocator {
  private readonly unitCount: number;
  private readonly pool: UnitPool;
  private readonly slabs: SlabTable;
  /** The slabs that have a free slot, tagged with their class. */
  private readonly unfilled: UnitTags;
  private readonly unitsByClass = new Int32Array(CLASS_BYTES.length);
  private liveBytes = 0;

  /** Bytes past the last whole MiB go unused. */
  constructor(sizeBytes: number) {
    if (!(sizeBytes >= MIN_SEGMENT_BYTES && sizeBytes <= MAX_SEGMENT_BYTES)) {
      throw new TorteError(
        'INVALID',
        `a segment cannot have ${sizeBytes} bytes: give it between ` +
          `${formatSize(MIN_SEGMENT_BYTES)} and ${formatSize(MAX_SEGMENT_BYTES)}`,
      );
    }
    this.unitCount = Math.floor(sizeBytes / UNIT_BYTES);
    this.pool = new UnitPool(this.unitCount);
    this.slabs = new SlabTable(this.unitCount);
    this.unfilled = new UnitTags(this.unitCount, CLASS_BYTES.length);
  }

  get usedBytes(): number {
    return this.liveBytes;
  }

  /** Bytes in no block. Some may be in slabs of other classes, so a smaller request can fail. */
  get freeBytes(): number {
    return this.unitCount * UNIT_BYTES - this.liveBytes;
  }

  /** The free bytes that are in slabs, and so serve only blocks of about their class. */
  get fragmentedBytes(): number {
    return this.freeBytes - this.pool.freeUnits * UNIT_BYTES;
  }

  /** A block of at least `bytes`, or -1 if no free block or run of units is that large. */
  allocate(bytes: number): number {
    if (!Number.isInteger(bytes) || bytes < 1 || bytes > MAX_BLOCK_BYTES) {
      throw new RangeError(`a block holds 1 to ${MAX_BLOCK_BYTES} bytes, not ${bytes}`);
    }
    const sizeClass = classFor(bytes);
    const scarce = this.pool.freeUnits < SCARCE_UNITS;
    const maxBytes = CLASS_BYTES[sizeClass] * (scarce ? BORROW_FACTOR : 1);
    let block = this.allocateInUnfilledSlab(sizeClass, maxBytes);
    if (block < 0) block = this.allocateInNewSlab(scarce ? this.sharedClass(sizeClass) : sizeClass);
    if (block < 0) block = this.allocateInUnfilledSlab(sizeClass, MAX_BLOCK_BYTES);
    return block;
  }

  /** Whether `allocate` would give a block. */
  fits(bytes: number): boolean {
    const block = this.allocate(bytes);
    if (block >= 0) this.free(block);
    return block >= 0;
  }

  free(block: number): void {
    this.checkWellFormed(block);
    const start = blockSlabStart(block);
    const units = blockSlabUnits(block);
    const sizeClass = blockClass(block);
    const slot = blockSlot(block);
    if (!this.slabs.matches(start, units, sizeClass) || !this.slabs.isLive(start, slot)) {
      throw new Error(`block ${block} is not allocated`);
    }
    const live = this.slabs.flip(start, slot);
    const wasFull = live + 1 === slabSlots(sizeClass, units);
    this.liveBytes -= CLASS_BYTES[sizeClass];
    if (live === 0) {
      if (!wasFull) this.unfilled.remove(start);
      this.closeSlab(start, units, sizeClass);
    } else if (wasFull) {
      this.unfilled.add(start, sizeClass);
    }
  }

  /** Marks as allocated a block that an earlier allocator of this segment gave out. */
  claim(block: number): void {
    this.checkWellFormed(block);
    const start = blockSlabStart(block);
    const units = blockSlabUnits(block);
    const sizeClass = blockClass(block);
    if (!this.slabs.matches(start, units, sizeClass)) {
      if (this.pool.freeFrom(start) < units)
        throw new Error(`block ${block} overlaps another slab`);
      this.openSlab(start, units, sizeClass);
    } else if (this.slabs.isLive(start, blockSlot(block))) {
      throw new Error(`block ${block} overlaps itself: it is already allocated`);
    }
    this.occupy(start, sizeClass, blockSlot(block));
  }

  private allocateInUnfilledSlab(smallestClass: number, maxBytes: number): number {
    const largestClass = classFor(Math.min(maxBytes, MAX_BLOCK_BYTES));
    for (let sizeClass = smallestClass; sizeClass <= largestClass; sizeClass++) {
      const start = this.unfilled.first(sizeClass);
      if (start >= 0) return this.occupy(start, sizeClass, this.slabs.firstFreeSlot(start));
    }
    return -1;
  }

  /** The first slab in each doubling of small sizes is of its top class, which all can borrow. */
  private sharedClass(sizeClass: number): number {
    const roundedBytes = 1 << (32 - Math.clz32(CLASS_BYTES[sizeClass] - 1));
    if (roundedBytes >= UNIT_BYTES) return sizeClass;
    const rounded = classFor(roundedBytes);
    return this.unitsByClass[rounded] === 0 ? rounded : sizeClass;
  }

  private allocateInNewSlab(sizeClass: number): number {
    // A class earns long slabs by use, or a few stray blocks would tie up a small segment.
    let units = bestSlabUnits(sizeClass, this.unitsByClass[sizeClass]);
    for (;;) {
      const start = this.pool.find(units);
      if (start >= 0) {
        this.openSlab(start, units, sizeClass);
        return this.occupy(start, sizeClass, 0);
      }
      if (units === shortestSlabUnits(sizeClass)) return -1;
      units = bestSlabUnits(sizeClass, units - 1);
    }
  }

  private occupy(start: number, sizeClass: number, slot: number): number {
    const units = this.slabs.units(start);
    const live = this.slabs.flip(start, slot);
    const isFull = live === slabSlots(sizeClass, units);
    if (live === 1 && !isFull) this.unfilled.add(start, sizeClass);
    if (live > 1 && isFull) this.unfilled.remove(start);
    this.liveBytes += CLASS_BYTES[sizeClass];
    return encodeBlock(start, units, sizeClass, slot);
  }

  private openSlab(start: number, units: number, sizeClass: number): void {
    this.pool.take(start, units);
    this.slabs.open(start, units, sizeClass);
    this.unitsByClass[sizeClass] += units;
  }

  private closeSlab(start: number, units: number, sizeClass: number): void {
    this.pool.release(start, units);
    this.slabs.close(start);
    this.unitsByClass[sizeClass] -= units;
  }

  private checkWellFormed(block: number): void {
    const slots = slabSlots(blockClass(block), blockSlabUnits(block));
    const wellFormed =
      Number.isSafeInteger(block) &&
      block >= 0 &&
      blockSlabStart(block) + blockSlabUnits(block) <= this.unitCount &&
      blockClass(block) < CLASS_BYTES.length &&
      blockSlot(block) < slots &&
      slots <= MAX_SLAB_SLOTS;
    if (!wellFormed) throw new RangeError(`${block} is not a block of this segment`);
  }
}
