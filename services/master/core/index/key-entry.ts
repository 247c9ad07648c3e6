// The layout of an entry, in the index and in snapshots: the key's length (u16), the value's length
// (u32), both little-endian, then the key and the value. Changing it takes a new snapshot version.
import { MiB } from '../../../../packages/runtime/sizes';

export const ENTRY_HEADER_BYTES = 6;
export const MAX_ENTRY_VALUE_BYTES = 128 * MiB;

export function entryKeyBytes(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

export function entryValueBytes(bytes: Uint8Array, at: number): number {
  return (
    (bytes[at + 2] | (bytes[at + 3] << 8) | (bytes[at + 4] << 16) | (bytes[at + 5] << 24)) >>> 0
  );
}

export function entryBytes(bytes: Uint8Array, at: number): number {
  return ENTRY_HEADER_BYTES + entryKeyBytes(bytes, at) + entryValueBytes(bytes, at);
}

export function writeEntryHeader(
  to: Uint8Array,
  at: number,
  keyBytes: number,
  valueBytes: number,
): void {
  to[at] = keyBytes;
  to[at + 1] = keyBytes >> 8;
  for (let i = 0; i < 4; i++) to[at + 2 + i] = valueBytes >> (8 * i);
}

/**
 * The ranges may overlap only if the source is the whole of `from`. Short ranges go a byte at a
 * time, which spares making a view.
 */
export function copyRange(
  to: Uint8Array,
  at: number,
  from: Uint8Array,
  start: number,
  length: number,
): void {
  if (length === from.length) to.set(from, at);
  else if (length > 256) to.set(new Uint8Array(from.buffer, from.byteOffset + start, length), at);
  else for (let i = 0; i < length; i++) to[at + i] = from[start + i];
}
