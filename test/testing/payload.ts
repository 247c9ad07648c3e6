// Bytes that say who wrote them. Every word depends on the seed and on its position, so bytes that
// are mixed, shifted or from another writer never pass for a whole payload.

/** `seed` is a 32-bit integer. Uses nothing outside itself, because scripts are given its source. */
export function payload(seed: number, sizeBytes: number): Buffer {
  const words = new Int32Array(Math.ceil(sizeBytes / 4));
  const { imul } = Math;
  let state = imul(seed + 1, 0x9e3779b1);
  for (let i = 1; i < words.length; i++) {
    state = (imul(state, 1664525) + 1013904223) | 0;
    words[i] = state ^ (state >>> 15);
  }
  words[0] = seed;
  return Buffer.from(words.buffer, 0, sizeBytes);
}

/** The seed of which `data` is the exact payload, if there is one. Needs at least four bytes. */
export function writerOf(data: Uint8Array): number | undefined {
  const seed = new DataView(data.buffer, data.byteOffset, data.length).getUint32(0, true);
  return payload(seed, data.length).equals(data) ? seed : undefined;
}

/** `toEqual` takes seconds on a large buffer, and prints all of it. */
export function expectBytes(actual: Uint8Array | null | undefined, expected: Uint8Array): void {
  expect(actual?.length).toBe(expected.length);
  if (!actual || Buffer.compare(actual, expected) === 0) return;
  const at = actual.findIndex((byte, i) => byte !== expected[i]);
  const hex = (bytes: Uint8Array) => Buffer.from(bytes.subarray(at, at + 16)).toString('hex');
  throw new Error(`bytes differ from offset ${at}: ${hex(actual)}, expected ${hex(expected)}`);
}
