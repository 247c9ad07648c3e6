// A block as the Master records it, and its packed form, 16 bytes each, little-endian:
//
//   0 u32 segment id   4 u32 shard, with the top bit set for SSD   8 f64 the allocator's handle

import { Tier } from '../../../packages/protocol/messages';

export type CacheTier = Tier.TIER_DRAM | Tier.TIER_SSD;
export const CACHE_TIERS: readonly CacheTier[] = [Tier.TIER_DRAM, Tier.TIER_SSD];

export function isCacheTier(tier: Tier): tier is CacheTier {
  return tier === Tier.TIER_DRAM || tier === Tier.TIER_SSD;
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
  return tier === Tier.TIER_DRAM ? 'DRAM' : 'SSD';
}

export function writeBlocks(blocks: readonly Block[], into: Buffer, start: number): number {
  let at = start;
  for (const { segmentId, tier, shard, handle } of blocks) {
    at = into.writeUInt32LE(segmentId, at);
    at = into.writeUInt32LE(tier === Tier.TIER_SSD ? shard + SSD_BIT : shard, at);
    at = into.writeDoubleLE(handle, at);
  }
  return at;
}

export function readBlocks(from: Buffer, start = 0, end = from.length): Block[] {
  const blocks: Block[] = [];
  for (let at = start; at < end; at += PACKED_BLOCK_BYTES) {
    const shard = from.readUInt32LE(at + 4);
    blocks.push({
      segmentId: from.readUInt32LE(at),
      tier: shard >= SSD_BIT ? Tier.TIER_SSD : Tier.TIER_DRAM,
      shard: shard & ~SSD_BIT,
      handle: from.readDoubleLE(at + 8),
    });
  }
  return blocks;
}

export function packBlocks(blocks: readonly Block[]): Buffer {
  const packed = Buffer.allocUnsafe(blocks.length * PACKED_BLOCK_BYTES);
  writeBlocks(blocks, packed, 0);
  return packed;
}
