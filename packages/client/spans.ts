// A task's buffers, taken together as one range of bytes.

export function totalBytes(buffers: readonly Uint8Array[]): number {
  let bytes = 0;
  for (const { length } of buffers) bytes += length;
  return bytes;
}

export function slice(buffers: readonly Uint8Array[], start: number, length: number): Uint8Array[] {
  const sliced: Uint8Array[] = [];
  let offset = 0;
  for (const buffer of buffers) {
    const from = Math.max(0, start - offset);
    const to = Math.min(buffer.length, start + length - offset);
    if (from < to) sliced.push(to - from === buffer.length ? buffer : buffer.subarray(from, to));
    offset += buffer.length;
  }
  return sliced;
}
