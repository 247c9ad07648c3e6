import { MAX_SHARD_BYTES } from '../../../../packages/protocol/limits';
import { KiB, MiB } from '../../../../packages/runtime/sizes';
import {
  bestSlabUnits,
  CLASS_BYTES,
  classFor,
  MAX_SLAB_SLOTS,
  MAX_SLAB_UNITS,
  slabSlots,
} from './size-classes';
import { blockBytes, blockOffset, encodeBlock } from './slab-block';

test('a request gets the smallest class that holds it', () => {
  expect(CLASS_BYTES[classFor(1)]).toBe(16 * KiB);
  expect(CLASS_BYTES[classFor(MAX_SHARD_BYTES)]).toBe(MAX_SHARD_BYTES);
  CLASS_BYTES.slice(0, -1).forEach((bytes, sizeClass) => {
    expect([classFor(bytes), classFor(bytes + 1)]).toEqual([sizeClass, sizeClass + 1]);
  });
});

test('a class above 128 KiB adds at most an eighth to a request', () => {
  for (let sizeClass = classFor(128 * KiB + 1); sizeClass < CLASS_BYTES.length; sizeClass++) {
    expect(CLASS_BYTES[sizeClass] / CLASS_BYTES[sizeClass - 1]).toBeLessThanOrEqual(1 + 1 / 8);
  }
});

test('every slab holds at least one block and no more than a block can number', () => {
  for (const sizeClass of CLASS_BYTES.keys()) {
    for (let limit = 0; limit <= MAX_SLAB_UNITS + 1; limit++) {
      const slots = slabSlots(sizeClass, bestSlabUnits(sizeClass, limit));
      expect(slots).toBeGreaterThanOrEqual(1);
      expect(slots).toBeLessThanOrEqual(MAX_SLAB_SLOTS);
    }
  }
});

test('a journaled block keeps its meaning', () => {
  const block = 0xfff_fff0_0000 + 0x67c5;
  expect(encodeBlock(2 ** 26 - 4, 4, classFor(576 * KiB), 5)).toBe(block);
  expect(blockBytes(block)).toBe(576 * KiB);
  expect(blockOffset(block)).toBe((2 ** 26 - 4) * MiB + 5 * 576 * KiB);
  expect(CLASS_BYTES).toHaveLength(71);
});
