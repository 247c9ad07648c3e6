// A block as the Master records it, and its packed form, 16 bytes each, little-endian:
//
//   0 u32 segment id   4 u32 shard, with the top bit set for SSD   8 f64 the allocator's handle

import { Tier } from '../../../../packages/protocol/messages';

export type CacheTier = Tier.TIER_DRAM | Tier.TIER_SSD;
/** For the paths that every operation takes: reaching `Tier` goes through a getter. */
export const { TIER_DRAM: DRAM, TIER_SSD: SSD } = Tier;
export const CACHE_TIERS: readonly CacheTier[] = [DRAM, SSD];

export function isCacheTier(tier: Tier): tier is CacheTier {
  return tier === DRAM || tier === SSD;
}

/** One copy of one shard. */
export interface Block {
  segmentId: number;
  tier: CacheTier;
  /** Counts from the start of the object, in the tier's shard size. */
  shard: number;
  handle: number;
}

export const PACKED_BLOCK_BYTES = 16;
const SSD_BIT = 2 ** 31;

export function tierName(tier: CacheTier): string {
  return tier === DRAM ? 'DRAM' : 'SSD';
}

export function writeBlocks(blocks: readonly Block[], into: Buffer, start: number): number {
  let at = start;
  for (const { segmentId, tier, shard, handle } of blocks) {
    at = into.writeUInt32LE(segmentId, at);
    at = into.writeUInt32LE(tier === SSD ? shard + SSD_BIT : shard, at);
    at = into.writeDoubleLE(handle, at);
  }
  return at;
}

export function readBlocks(from: Buffer, start = 0, end = from.length): Block[] {
  // An array that is pushed to starts with room for 16 more.
  if (end - start === PACKED_BLOCK_BYTES) return [readBlock(from, start)];
  const blocks: Block[] = [];
  for (let at = start; at < end; at += PACKED_BLOCK_BYTES) blocks.push(readBlock(from, at));
  return blocks;
}

function readBlock(from: Buffer, at: number): Block {
  const shard = from.readUInt32LE(at + 4);
  return {
    segmentId: from.readUInt32LE(at),
    tier: shard >= SSD_BIT ? SSD : DRAM,
    shard: shard & ~SSD_BIT,
    handle: from.readDoubleLE(at + 8),
  };
}

export function packBlocks(blocks: readonly Block[]): Buffer {
  const packed = Buffer.allocUnsafe(blocks.length * PACKED_BLOCK_BYTES);
  writeBlocks(blocks, packed, 0);
  return packed;
}
