// Computes the checksums of bytes in memory.

import { CHECKSUM_SPAN_BYTES, checksumBytes } from '../protocol/limits';
import { addon } from './addon';

/** One CRC-32C (u32 LE) for each 64 KiB, as a WRITE would give them. */
export function checksumsOf(bytes: Uint8Array): Buffer {
  const checksums = Buffer.alloc(checksumBytes(bytes.length));
  for (let at = 0; at < bytes.length; at += CHECKSUM_SPAN_BYTES) {
    const span = bytes.subarray(at, at + CHECKSUM_SPAN_BYTES);
    checksums.writeUInt32LE(addon().crc32c(span), checksumBytes(at));
  }
  return checksums;
}
