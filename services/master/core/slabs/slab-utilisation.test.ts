// How much of a pool holds users' bytes when the allocator first refuses.
import fc from 'fast-check';
import { GiB, KiB, MiB } from '../../../../packages/runtime/sizes';
import { CLASS_BYTES } from './size-classes';
import { SlabAllocator } from './slab-allocator';

function fractions(seed: number): () => number {
  const values = fc.sample(fc.noBias(fc.nat(2 ** 30 - 1)), { seed, numRuns: 50_021 });
  let next = 0;
  return () => values[next++ % values.length] / 2 ** 30;
}

/** All of an object's blocks, or none. */
function put(allocator: SlabAllocator, bytes: number, shardBytes = MiB): number[] | undefined {
  const blocks: number[] = [];
  for (let left = bytes; left > 0; left -= shardBytes) {
    const block = allocator.allocate(Math.min(left, shardBytes));
    if (block < 0) {
      for (const taken of blocks) allocator.free(taken);
      return undefined;
    }
    blocks.push(block);
  }
  return blocks;
}

function fill(allocator: SlabAllocator, bytes: number, shardBytes = MiB): number[][] {
  const objects = [];
  for (let blocks; (blocks = put(allocator, bytes, shardBytes));) objects.push(blocks);
  return objects;
}

const DISTRIBUTIONS = {
  'log-uniform': (fraction: number) => 16 * KiB * 4096 ** fraction,
  uniform: (fraction: number) => 16 * KiB + fraction * (64 * MiB - 16 * KiB),
};

describe.each(Object.entries(DISTRIBUTIONS))('churn of %s sizes, 16 KiB to 64 MiB', (_, size) => {
  test.each([1, 4, 16])('is never refused below 85%% of %d GiB', (poolGiB) => {
    const random = fractions(poolGiB);
    const allocator = new SlabAllocator(poolGiB * GiB);
    const objects: { bytes: number; blocks: number[] }[] = [];
    const refusedAt: number[] = [];
    let userBytes = 0;
    const removeOne = () => {
      for (const { bytes, blocks } of objects.splice(Math.floor(random() * objects.length), 1)) {
        for (const block of blocks) allocator.free(block);
        userBytes -= bytes;
      }
    };
    while (refusedAt.length < 20) {
      if (random() < 0.4) removeOne();
      const bytes = Math.round(size(random()));
      const blocks = put(allocator, bytes);
      if (blocks) {
        objects.push({ bytes, blocks });
        userBytes += bytes;
      } else {
        refusedAt.push(userBytes / (poolGiB * GiB));
        while (userBytes > 0.6 * poolGiB * GiB) removeOne();
      }
    }
    expect(Math.min(...refusedAt)).toBeGreaterThanOrEqual(0.85);
  });
});

test.each([MiB, 16 * MiB])(
  'space that held small blocks takes shards of %d bytes',
  (shardBytes) => {
    const allocator = new SlabAllocator(256 * MiB);
    const small = fill(allocator, 16 * KiB).flat();
    expect(allocator.freeBytes).toBe(0);
    for (let i = 0; i < small.length; i++) allocator.free(small[(i * 7919) % small.length]);
    expect((fill(allocator, 12 * MiB, shardBytes).length * 12) / 256).toBeGreaterThanOrEqual(0.9);
  },
);

test.each([
  [16, 0.8],
  [64, 0.85],
  [1024, 0.87],
])('any one size from 128 KiB to 1 MiB fills %d MiB to %d', (poolMiB, least) => {
  // One byte over a class is the worst size for the next.
  for (const bytes of CLASS_BYTES.filter((size) => size >= 128 * KiB && size < MiB)) {
    const count = fill(new SlabAllocator(poolMiB * MiB), bytes + 1).length;
    expect((count * bytes) / (poolMiB * MiB)).toBeGreaterThanOrEqual(least);
  }
});

test('a 32 MiB segment takes a block of every class up to 1 MiB, with room to spare', () => {
  const classes = CLASS_BYTES.filter((bytes) => bytes <= MiB);
  for (const order of [classes, classes.toReversed()]) {
    const allocator = new SlabAllocator(32 * MiB);
    expect(order.map((bytes) => allocator.allocate(bytes))).not.toContain(-1);
    expect(put(allocator, 2 * MiB)).toBeDefined();
  }
});
