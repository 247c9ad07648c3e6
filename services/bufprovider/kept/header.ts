// Encodes and validates the header of a kept segment, which is DRAM that outlives its provider. It
// does no I/O; see docs/formats.md.

import { createHash } from 'node:crypto';
import { formatSize } from '../../../packages/runtime/sizes';

export interface KeptHeader {
  sizeBytes: number;
  uid: Buffer;
  clusterId: Buffer;
  /** 0 until a Master has given one. */
  segmentId: number;
  bootId: Buffer;
  /** Set only while no provider serves the segment, by one that had stopped serving it. */
  clean: boolean;
  /** By the wall clock. */
  writtenAtMs: number;
}

/** A header, or why there is none. */
export type ParsedHeader = KeptHeader | string;

export const HEADER_BYTES = 4096;
const MAGIC = Buffer.from('TORTESHM');
const VERSION = 1;
const DIGEST_AT = HEADER_BYTES - 32;

const digestOf = (bytes: Buffer): Buffer =>
  createHash('sha256').update(bytes.subarray(0, DIGEST_AT)).digest();

export function encodeHeader(header: KeptHeader): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES);
  MAGIC.copy(bytes);
  bytes.writeUInt32LE(VERSION, 8);
  bytes.writeUInt32LE(Number(header.clean), 12);
  header.uid.copy(bytes, 16);
  header.clusterId.copy(bytes, 32);
  header.bootId.copy(bytes, 48);
  bytes.writeBigUInt64LE(BigInt(header.sizeBytes), 64);
  bytes.writeBigUInt64LE(BigInt(header.writtenAtMs), 72);
  bytes.writeUInt32LE(header.segmentId, 80);
  digestOf(bytes).copy(bytes, DIGEST_AT);
  return bytes;
}

export function parseHeader(bytes: Buffer): ParsedHeader {
  if (bytes.length !== HEADER_BYTES || !bytes.subarray(0, 8).equals(MAGIC)) {
    return 'it has no header';
  }
  const version = bytes.readUInt32LE(8);
  if (version !== VERSION) return `its layout is version ${version}, not ${VERSION}`;
  if (!digestOf(bytes).equals(bytes.subarray(DIGEST_AT))) return 'its header is damaged';
  const [sizeBytes, writtenAtMs] = [64, 72].map((at) => Number(bytes.readBigUInt64LE(at)));
  if (![sizeBytes, writtenAtMs].every(Number.isSafeInteger)) return 'its header is damaged';
  return {
    clean: bytes.readUInt32LE(12) === 1,
    uid: bytes.subarray(16, 32),
    clusterId: bytes.subarray(32, 48),
    bootId: bytes.subarray(48, 64),
    sizeBytes,
    writtenAtMs,
    segmentId: bytes.readUInt32LE(80),
  };
}

export interface Circumstances {
  bootId: Buffer;
  fileBytes: number;
  allocatedBytes: number;
  /** What the provider is to lend, where that is known. */
  wantedBytes?: number;
}

/** Why the memory must not be attached, as far as can be told without a Master. */
export function distrustOf(header: KeptHeader, now: Circumstances): string | undefined {
  const { sizeBytes } = header;
  if (!header.bootId.equals(now.bootId)) return 'it is from another boot';
  if (!header.clean) return 'its provider did not shut down cleanly';
  if (now.fileBytes !== sizeBytes + HEADER_BYTES) return 'its file has been resized';
  if (now.allocatedBytes < now.fileBytes) return 'some of its pages are missing';
  if (now.wantedBytes === undefined || now.wantedBytes === sizeBytes) return undefined;
  return `its size is ${formatSize(sizeBytes)}, not ${formatSize(now.wantedBytes)}`;
}
