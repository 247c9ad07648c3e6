// A keyed 32-bit hash built on HalfSipHash's round, one to a word and three to finish. Hashes that
// merely start from a seed have inputs that collide under every seed, and keys come from users.
// Hashes are never stored.

export function hashKey(seed: number, bytes: Uint8Array, start: number, end: number): number {
  let a = seed | 0;
  let b = (seed / 2 ** 32) | 0;
  let c = a ^ 0x6c796765;
  let d = b ^ 0x74656462;
  const wholeWords = (end - start) >> 2;
  for (let round = 0, at = start; round < wholeWords + 4; round++, at += 4) {
    let word = 0;
    if (round < wholeWords) {
      word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    } else if (round === wholeWords) {
      word = (end - start) << 24;
      for (let i = 0; at + i < end; i++) word |= bytes[at + i] << (8 * i);
    } else if (round === wholeWords + 1) {
      c ^= 0xff;
    }
    d ^= word;
    a = (a + b) | 0;
    b = rotate(b, 5) ^ a;
    c = (c + d) | 0;
    d = rotate(d, 8) ^ c;
    a = (rotate(a, 16) + d) | 0;
    d = rotate(d, 7) ^ a;
    c = (c + b) | 0;
    b = rotate(b, 13) ^ c;
    c = rotate(c, 16);
    a ^= word;
  }
  return b ^ d;
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
