// A key's one version, and the packed form in which the index and the journal hold it:
//
//    0 f64 version       8 f64 size            16 u8 DRAM replicas     17 u8 SSD replicas
//   18 u8 flush mode    19 u8 flags            20 u8 log2 DRAM shard   21 u8 log2 SSD shard
//   22 u32 block count  26 blocks, then f64 flushed version if flag 1, f64 expiry if flag 2, checksums

import type { ReplicateConfig } from '../../../../packages/protocol/messages';
import {
  DRAM,
  PACKED_BLOCK_BYTES,
  readBlocks,
  writeBlocks,
  type Block,
  type CacheTier,
} from './blocks';

export interface ShardSizes {
  dramShardBytes: number;
  ssdShardBytes: number;
}

/** What most objects do not have. */
export interface Traits {
  /** The backing store may hold something under the key, from this version or an earlier one. */
  mayBeInBacking: boolean;
  /** The version known to be there, or 0. */
  flushedVersion: number;
  /** A DELETE that was never answered could still remove what has been flushed. */
  inDoubt: boolean;
  /** The key is deleted, and stays in the index until the backing store has confirmed that. */
  tombstone: boolean;
  /** A cached copy of a backing object that Torte did not write. */
  foreign: boolean;
  /** Milliseconds since 1970, or 0 for never. */
  expiresAtMs: number;
  unevictable: boolean;
  /** Its DRAM copies have been moved down to SSD. */
  demoted: boolean;
}

export const PLAIN: Readonly<Traits> = {
  mayBeInBacking: false,
  flushedVersion: 0,
  inDoubt: false,
  tombstone: false,
  foreign: false,
  expiresAtMs: 0,
  unevictable: false,
  demoted: false,
};

export interface StoredObject extends ShardSizes, Traits {
  version: number;
  size: number;
  config: ReplicateConfig;
  blocks: Block[];
  /**
   * A view that lasts only until the index next changes. An object that was restored from the
   * backing store has none until it is loaded.
   */
  checksums: Buffer;
}

const HEADER_BYTES = 26;
const [IN_BACKING, EXPIRES, IN_DOUBT, TOMBSTONE, FOREIGN, UNEVICTABLE, DEMOTED] = [
  1, 2, 4, 8, 16, 32, 64,
];

export function packObject(object: StoredObject): Buffer {
  const { blocks, checksums, config, mayBeInBacking, expiresAtMs } = object;
  const traitBytes = (mayBeInBacking ? 8 : 0) + (expiresAtMs ? 8 : 0);
  const packed = Buffer.allocUnsafe(
    HEADER_BYTES + blocks.length * PACKED_BLOCK_BYTES + traitBytes + checksums.length,
  );
  packed.writeDoubleLE(object.version, 0);
  packed.writeDoubleLE(object.size, 8);
  packed[16] = config.dramReplicas;
  packed[17] = config.nvmeofReplicas;
  packed[18] = config.flush;
  packed[19] =
    (mayBeInBacking ? IN_BACKING : 0) |
    (expiresAtMs ? EXPIRES : 0) |
    (object.inDoubt ? IN_DOUBT : 0) |
    (object.tombstone ? TOMBSTONE : 0) |
    (object.foreign ? FOREIGN : 0) |
    (object.unevictable ? UNEVICTABLE : 0) |
    (object.demoted ? DEMOTED : 0);
  packed[20] = 31 - Math.clz32(object.dramShardBytes);
  packed[21] = 31 - Math.clz32(object.ssdShardBytes);
  packed.writeUInt32LE(blocks.length, 22);
  let at = writeBlocks(blocks, packed, HEADER_BYTES);
  if (mayBeInBacking) at = packed.writeDoubleLE(object.flushedVersion, at);
  if (expiresAtMs) at = packed.writeDoubleLE(expiresAtMs, at);
  packed.set(checksums, at);
  return packed;
}

export function unpackObject(packed: Buffer): StoredObject {
  return unpackObjectAt(packed, 0, packed.length);
}

export function unpackObjectAt(page: Buffer, start: number, end: number): StoredObject {
  const flags = page[start + 19];
  const blocksEnd = blocksEndAt(page, start);
  const expiryAt = blocksEnd + (flags & IN_BACKING ? 8 : 0);
  return {
    version: page.readDoubleLE(start),
    size: page.readDoubleLE(start + 8),
    config: {
      dramReplicas: page[start + 16],
      nvmeofReplicas: page[start + 17],
      flush: page[start + 18],
    },
    dramShardBytes: 1 << page[start + 20],
    ssdShardBytes: 1 << page[start + 21],
    blocks: readBlocks(page, start + HEADER_BYTES, blocksEnd),
    checksums: page.subarray(expiryAt + (flags & EXPIRES ? 8 : 0), end),
    mayBeInBacking: (flags & IN_BACKING) !== 0,
    flushedVersion: flags & IN_BACKING ? page.readDoubleLE(blocksEnd) : 0,
    inDoubt: (flags & IN_DOUBT) !== 0,
    tombstone: (flags & TOMBSTONE) !== 0,
    foreign: (flags & FOREIGN) !== 0,
    expiresAtMs: flags & EXPIRES ? page.readDoubleLE(expiryAt) : 0,
    unevictable: (flags & UNEVICTABLE) !== 0,
    demoted: (flags & DEMOTED) !== 0,
  };
}

/** The blocks of the packed object that begins at `start`. */
export function blocksAt(page: Buffer, start: number): Block[] {
  return readBlocks(page, start + HEADER_BYTES, blocksEndAt(page, start));
}

function blocksEndAt(page: Buffer, start: number): number {
  return start + HEADER_BYTES + page.readUInt32LE(start + 22) * PACKED_BLOCK_BYTES;
}

/** The segment of the packed object's first block, if that block holds all of it, or else -1. */
export function wholeCopyAt(page: Buffer, start: number): number {
  if (page[start + 19] & TOMBSTONE || page.readUInt32LE(start + 22) === 0) return -1;
  const pieceBytes = 1 << Math.min(page[start + 20], page[start + 21]);
  return page.readDoubleLE(start + 8) <= pieceBytes ? page.readUInt32LE(start + HEADER_BYTES) : -1;
}

/** Whether the packed object that begins at `start` is never flushed and has none of the traits. */
export function isPlainAt(page: Buffer, start: number): boolean {
  return page[start + 18] === 0 && page[start + 19] === 0;
}

export function versionOf(packed: Buffer): number {
  return packed.readDoubleLE(0);
}

export function namesSegment(packed: Buffer, segmentIds: ReadonlySet<number>): boolean {
  const end = blocksEndAt(packed, 0);
  for (let at = HEADER_BYTES; at < end; at += PACKED_BLOCK_BYTES) {
    if (segmentIds.has(packed.readUInt32LE(at))) return true;
  }
  return false;
}

export function shardBytesOf(sizes: ShardSizes, tier: CacheTier): number {
  return tier === DRAM ? sizes.dramShardBytes : sizes.ssdShardBytes;
}

export function replicasOf(config: ReplicateConfig, tier: CacheTier): number {
  return tier === DRAM ? config.dramReplicas : config.nvmeofReplicas;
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
