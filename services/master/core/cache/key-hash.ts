// The cache's fingerprint of a key. Unlike the index's hash it has no seed: a collision costs only
// a bad guess.

/** 52 well-mixed bits, for remembering keys that are not in the index. */
export function keyHash(key: Uint8Array): number {
  let [low, high] = [0x811c9dc5, key.length];
  for (const byte of key) {
    low = Math.imul(low ^ byte, 0x01000193);
    high = Math.imul(high + byte, 0x9e3779b1) ^ (high >>> 15);
  }
  return (mix(high) >>> 12) * 2 ** 32 + mix(low ^ (high << 7));
}

function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
