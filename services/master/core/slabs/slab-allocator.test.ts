import fc from 'fast-check';
import { GiB, KiB, MiB, TiB } from '../../../../packages/runtime/sizes';
import { CLASS_BYTES, classFor, slabSlots } from './size-classes';
import { blockBytes, blockOffset, SlabAllocator } from './slab-allocator';
import { blockClass, blockSlabStart, blockSlabUnits, encodeBlock } from './slab-block';

type Step = { allocate: number } | { free: number };

const sizes = fc.oneof(
  fc.integer({ min: 1, max: 128 * KiB }),
  fc.integer({ min: 128 * KiB, max: MiB }),
  fc.integer({ min: MiB, max: 16 * MiB }),
  fc.constantFrom(16 * KiB, 200 * KiB, 520 * KiB, 850 * KiB, MiB, 1100 * KiB),
);
const steps = fc.array<Step>(
  fc.oneof(
    { weight: 3, arbitrary: fc.record({ allocate: sizes }) },
    { weight: 2, arbitrary: fc.record({ free: fc.nat() }) },
  ),
  { maxLength: 400, size: 'max' },
);
const segmentSizes = fc.oneof(
  fc.integer({ min: MiB, max: 80 * MiB }),
  fc.integer({ min: 80 * MiB, max: 700 * MiB }),
);

/** Returns the block that was allocated or freed, or -1. */
function apply(allocator: SlabAllocator, live: number[], step: Step): number {
  if ('allocate' in step) {
    const block = allocator.allocate(step.allocate);
    if (block >= 0) live.push(block);
    return block;
  }
  if (live.length === 0) return -1;
  const [block] = live.splice(step.free % live.length, 1);
  allocator.free(block);
  return block;
}

/** The largest request that a free slot or a run of free units could hold. */
function largestRoom(sizeBytes: number, live: number[]): number {
  const taken = new Array<boolean>(Math.floor(sizeBytes / MiB)).fill(false);
  let room = 0;
  for (const block of live) {
    const start = blockSlabStart(block);
    taken.fill(true, start, start + blockSlabUnits(block));
    const used = live.filter((other) => blockSlabStart(other) === start).length;
    if (used < slabSlots(blockClass(block), blockSlabUnits(block))) {
      room = Math.max(room, blockBytes(block));
    }
  }
  let run = 0;
  for (const isTaken of taken) {
    run = isTaken ? 0 : run + MiB;
    room = Math.max(room, run);
  }
  return room;
}

function overlap(a: number, b: number): boolean {
  return (
    blockOffset(a) < blockOffset(b) + blockBytes(b) &&
    blockOffset(b) < blockOffset(a) + blockBytes(a)
  );
}

test('blocks are aligned, disjoint and counted, and refused only when there is no room', () => {
  const property = fc.property(segmentSizes, steps, (sizeBytes, script) => {
    const allocator = new SlabAllocator(sizeBytes);
    const live: number[] = [];
    for (const step of script) {
      const block = apply(allocator, live, step);
      if (!('allocate' in step)) continue;
      if (block < 0) {
        expect(largestRoom(sizeBytes, live)).toBeLessThan(step.allocate);
        continue;
      }
      expect(blockOffset(block) % (4 * KiB)).toBe(0);
      expect(blockBytes(block)).toBeGreaterThanOrEqual(step.allocate);
      expect(blockOffset(block) + blockBytes(block)).toBeLessThanOrEqual(sizeBytes);
      expect(live.filter((other) => overlap(block, other))).toHaveLength(1);
    }
    expect(allocator.usedBytes).toBe(live.reduce((sum, block) => sum + blockBytes(block), 0));
    expect(allocator.usedBytes + allocator.freeBytes).toBe(sizeBytes - (sizeBytes % MiB));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('an allocator rebuilt from the live blocks, in any order, goes on as the original', () => {
  const order = fc.infiniteStream(fc.nat());
  const property = fc.property(
    segmentSizes,
    steps,
    order,
    steps,
    (sizeBytes, past, picks, future) => {
      const original = new SlabAllocator(sizeBytes);
      const live: number[] = [];
      for (const step of past) apply(original, live, step);

      const rebuilt = new SlabAllocator(sizeBytes);
      const unclaimed = [...live];
      for (const pick of picks.take(live.length)) {
        rebuilt.claim(unclaimed.splice(pick % unclaimed.length, 1)[0]);
      }
      expect(rebuilt.usedBytes).toBe(original.usedBytes);
      const rebuiltLive = [...live];
      expect(future.map((step) => apply(rebuilt, rebuiltLive, step))).toEqual(
        future.map((step) => apply(original, live, step)),
      );
    },
  );
  fc.assert(property, { seed: 2, numRuns: 100 });
});

test('a block cannot be freed twice, whether or not its slab lives on', () => {
  const allocator = new SlabAllocator(MiB);
  for (const block of [allocator.allocate(1), allocator.allocate(1)]) {
    allocator.free(block);
    expect(() => allocator.free(block)).toThrow('not allocated');
  }
  expect(allocator.usedBytes).toBe(0);
});

test('a claim that overlaps a live block or another slab is refused and changes nothing', () => {
  const allocator = new SlabAllocator(16 * MiB);
  const block = encodeBlock(4, 3, classFor(3 * MiB), 0);
  allocator.claim(block);
  const others = [3, 4, 6].map((unit) => encodeBlock(unit, 2, classFor(2 * MiB), 0));
  for (const other of [block, ...others]) expect(() => allocator.claim(other)).toThrow('overlaps');
  allocator.free(block);
  expect(blockOffset(allocator.allocate(16 * MiB))).toBe(0);
});

test.each([
  -1,
  0.5,
  NaN,
  2 ** 53,
  encodeBlock(16, 1, 0, 0),
  encodeBlock(15, 2, classFor(MiB), 0),
  encodeBlock(0, 1, CLASS_BYTES.length, 0),
  encodeBlock(0, 1, classFor(MiB), 1),
  encodeBlock(0, 2, 0, 0),
])('%d is not taken for a block', (block) => {
  const allocator = new SlabAllocator(16 * MiB);
  expect(() => allocator.claim(block)).toThrow('not a block');
  expect(() => allocator.free(block)).toThrow('not a block');
});

test('sizes out of range are refused', () => {
  for (const bytes of [MiB - 1, 64 * TiB + 1, NaN]) {
    expect(() => new SlabAllocator(bytes)).toThrow('between 1 MiB and 64 TiB');
  }
  for (const bytes of [0, 1.5, 16 * MiB + 1, NaN]) {
    expect(() => new SlabAllocator(GiB).allocate(bytes)).toThrow(RangeError);
  }
});

test('the far end of the largest segment can be claimed and allocated', () => {
  const allocator = new SlabAllocator(64 * TiB);
  allocator.claim(encodeBlock(2 ** 26 - 1, 1, classFor(512 * KiB), 0));
  const block = allocator.allocate(512 * KiB);
  expect(blockOffset(block)).toBe(64 * TiB - 512 * KiB);
  allocator.free(block);
  expect(allocator.freeBytes).toBe(64 * TiB - 512 * KiB);
});
