// The sizes that blocks come in, and the slabs that hold them. A slab is a run of whole units cut
// into equal blocks. Journaled blocks name their class by its index, so the list is part of the
// journal's format: changing it takes a new journal version.
import { KiB, MiB } from '../../../../packages/runtime/sizes';

export const UNIT_BYTES = MiB;
export const MAX_BLOCK_BYTES = 16 * MiB;
export const MAX_SLAB_UNITS = 32;
export const MAX_SLAB_SLOTS = 64;

const STEP_BYTES = 8 * KiB;

/** A slab is long enough once the smallest requests of its class would fill this much of it. */
const GOOD_FILL = 0.87;

/** From 16 KiB in steps of 8 KiB, and from 128 KiB in eight steps to each doubling. */
export const CLASS_BYTES: readonly number[] = listClassBytes();

function listClassBytes(): number[] {
  const sizes = [];
  for (let bytes = 16 * KiB; bytes <= MAX_BLOCK_BYTES;) {
    sizes.push(bytes);
    bytes += Math.max(STEP_BYTES, (1 << (31 - Math.clz32(bytes))) / 8);
  }
  return sizes;
}

const CLASS_BY_STEPS = Uint8Array.from({ length: MAX_BLOCK_BYTES / STEP_BYTES + 1 }, (_, steps) =>
  CLASS_BYTES.findIndex((bytes) => bytes >= steps * STEP_BYTES),
);

/** The smallest class that holds `bytes`. */
export function classFor(bytes: number): number {
  return CLASS_BY_STEPS[Math.ceil(bytes / STEP_BYTES)];
}

export function slabSlots(sizeClass: number, units: number): number {
  return Math.floor((units * UNIT_BYTES) / CLASS_BYTES[sizeClass]);
}

export function shortestSlabUnits(sizeClass: number): number {
  return Math.ceil(CLASS_BYTES[sizeClass] / UNIT_BYTES);
}

const SLAB_UNITS_BY_LIMIT = CLASS_BYTES.map((bytes, sizeClass) => {
  const fill = (units: number) =>
    (slabSlots(sizeClass, units) * CLASS_BYTES[sizeClass - 1]) / (units * UNIT_BYTES);
  let best = shortestSlabUnits(sizeClass);
  return Uint8Array.from({ length: MAX_SLAB_UNITS + 1 }, (_, limit) => {
    if (bytes > 128 * KiB && fill(best) < GOOD_FILL && fill(limit) > fill(best)) best = limit;
    return best;
  });
});

/**
 * The shortest slab that wastes little or, if that is longer than `limitUnits`, the one within the
 * limit that wastes least. It holds one block at least, whatever the limit.
 */
export function bestSlabUnits(sizeClass: number, limitUnits: number): number {
  return SLAB_UNITS_BY_LIMIT[sizeClass][Math.min(limitUnits, MAX_SLAB_UNITS)];
}
