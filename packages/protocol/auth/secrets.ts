// Constant-time comparison of secrets.

import { timingSafeEqual } from 'node:crypto';

/** Takes a time that tells nothing of where they differ. Their lengths are no secret. */
export function sameSecret(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}
