// Treats a task's list of buffers as one range of bytes.

import type { DeviceBuffer } from './types';

export type Span = Uint8Array | DeviceBuffer;

export function totalBytes(buffers: readonly Span[]): number {
  let bytes = 0;
  for (const { length } of buffers) bytes += length;
  return bytes;
}

export function slice(buffers: readonly Span[], start: number, length: number): Span[] {
  const sliced: Span[] = [];
  let offset = 0;
  for (const buffer of buffers) {
    const from = Math.max(0, start - offset);
    const to = Math.min(buffer.length, start + length - offset);
    if (from < to) sliced.push(to - from === buffer.length ? buffer : partOf(buffer, from, to));
    offset += buffer.length;
  }
  return sliced;
}

/** Stops at the span's end. */
export function partOf(span: Span, from: number, to: number): Span {
  if ('subarray' in span) return span.subarray(from, to);
  const { device, address, length } = span;
  return { device, address: address + BigInt(from), length: Math.min(to, length) - from };
}
