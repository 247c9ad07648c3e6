// A key's one version, and the packed form in which the index and the journal hold it:
//
//    0 f64 version       8 f64 size            16 u8 DRAM replicas     17 u8 SSD replicas
//   18 u8 flush mode    19 u8 zero             20 u8 log2 DRAM shard   21 u8 log2 SSD shard
//   22 u32 block count  26 blocks, then checksums

import { Tier, type ReplicateConfig } from '../../../packages/protocol/messages';
import { PACKED_BLOCK_BYTES, readBlocks, writeBlocks, type Block, type CacheTier } from './blocks';

export interface ShardSizes {
  dramShardBytes: number;
  ssdShardBytes: number;
}

export interface StoredObject extends ShardSizes {
  version: number;
  size: number;
  config: ReplicateConfig;
  blocks: Block[];
  /** A view that lasts only until the index next changes. */
  checksums: Buffer;
}

const HEADER_BYTES = 26;

export function packObject(object: StoredObject): Buffer {
  const { blocks, checksums, config } = object;
  const packed = Buffer.allocUnsafe(
    HEADER_BYTES + blocks.length * PACKED_BLOCK_BYTES + checksums.length,
  );
  packed.writeDoubleLE(object.version, 0);
  packed.writeDoubleLE(object.size, 8);
  packed[16] = config.dramReplicas;
  packed[17] = config.nvmeofReplicas;
  packed[18] = config.flush;
  packed[19] = 0;
  packed[20] = 31 - Math.clz32(object.dramShardBytes);
  packed[21] = 31 - Math.clz32(object.ssdShardBytes);
  packed.writeUInt32LE(blocks.length, 22);
  packed.set(checksums, writeBlocks(blocks, packed, HEADER_BYTES));
  return packed;
}

export function unpackObject(packed: Buffer): StoredObject {
  const blocksEnd = HEADER_BYTES + packed.readUInt32LE(22) * PACKED_BLOCK_BYTES;
  return {
    version: versionOf(packed),
    size: sizeOf(packed),
    config: { dramReplicas: packed[16], nvmeofReplicas: packed[17], flush: packed[18] },
    dramShardBytes: 1 << packed[20],
    ssdShardBytes: 1 << packed[21],
    blocks: readBlocks(packed, HEADER_BYTES, blocksEnd),
    checksums: packed.subarray(blocksEnd),
  };
}

/** The blocks of the packed object that begins at `start`. */
export function blocksAt(page: Buffer, start: number): Block[] {
  const first = start + HEADER_BYTES;
  return readBlocks(page, first, first + page.readUInt32LE(start + 22) * PACKED_BLOCK_BYTES);
}

export function versionOf(packed: Buffer): number {
  return packed.readDoubleLE(0);
}

export function sizeOf(packed: Buffer): number {
  return packed.readDoubleLE(8);
}

export function namesSegment(packed: Buffer, segmentIds: ReadonlySet<number>): boolean {
  const end = HEADER_BYTES + packed.readUInt32LE(22) * PACKED_BLOCK_BYTES;
  for (let at = HEADER_BYTES; at < end; at += PACKED_BLOCK_BYTES) {
    if (segmentIds.has(packed.readUInt32LE(at))) return true;
  }
  return false;
}

export function shardBytesOf(sizes: ShardSizes, tier: CacheTier): number {
  return tier === Tier.TIER_DRAM ? sizes.dramShardBytes : sizes.ssdShardBytes;
}

export function replicasOf(config: ReplicateConfig, tier: CacheTier): number {
  return tier === Tier.TIER_DRAM ? config.dramReplicas : config.nvmeofReplicas;
}

/** The range of the object that a shard holds. */
export function shardRange(
  object: ShardSizes & { size: number },
  { tier, shard }: { tier: CacheTier; shard: number },
): { offset: number; length: number } {
  const shardBytes = shardBytesOf(object, tier);
  const offset = shard * shardBytes;
  return { offset, length: Math.min(shardBytes, object.size - offset) };
}

/** For each of the tier's shards, its copies. */
export function copiesByShard(object: StoredObject, tier: CacheTier): Block[][] {
  const shards: Block[][] = [];
  for (let n = Math.ceil(object.size / shardBytesOf(object, tier)); n > 0; n--) shards.push([]);
  for (const block of object.blocks) if (block.tier === tier) shards[block.shard].push(block);
  return shards;
}
