// A block is one integer that says where it lies and what slab it is part of, so the live blocks
// alone are enough to rebuild an allocator. Blocks are journaled: changing this layout takes a new
// journal version.
//
//   bits  0-5   slot within the slab
//   bits  6-12  size class, an index into CLASS_BYTES
//   bits 13-17  length of the slab in units, less one
//   bits 18-43  first unit of the slab
import { CLASS_BYTES, UNIT_BYTES } from './size-classes';

const UNIT_FACTOR = 2 ** 18;

export function encodeBlock(unit: number, units: number, sizeClass: number, slot: number): number {
  return unit * UNIT_FACTOR + (((units - 1) << 13) | (sizeClass << 6) | slot);
}

export function blockSlot(block: number): number {
  return block & 63;
}

export function blockClass(block: number): number {
  return (block >> 6) & 127;
}

export function blockSlabUnits(block: number): number {
  return ((block >> 13) & 31) + 1;
}

export function blockSlabStart(block: number): number {
  return Math.floor(block / UNIT_FACTOR);
}

/** The block's size, which may be well above what was asked for. */
export function blockBytes(block: number): number {
  return CLASS_BYTES[blockClass(block)];
}

/** Where the block starts in its segment: a multiple of 4 KiB. */
export function blockOffset(block: number): number {
  return blockSlabStart(block) * UNIT_BYTES + blockSlot(block) * blockBytes(block);
}

/** The part of its segment that the block's slab takes. */
export function slabRange(block: number): { start: number; end: number } {
  const start = blockSlabStart(block) * UNIT_BYTES;
  return { start, end: start + blockSlabUnits(block) * UNIT_BYTES };
}
