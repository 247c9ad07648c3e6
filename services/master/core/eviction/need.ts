// A need for room, and whether a tier could ever meet it.

import type { CacheTier } from '../index/blocks';
import type { Placement } from '../space/placement';
import type { Provider } from '../state/membership';

/** Room that is wanted in one tier. */
export interface Need {
  /** Of one copy. */
  bytes: number;
  /** Each on another provider. */
  copies: number;
}

/** Whether the tier could meet the need if it were empty. */
export function fitsEmptyTier(placement: Placement, tier: CacheTier, need: Need): boolean {
  const lent = new Map<Provider, number>();
  for (const { provider, record } of placement.segmentsOf(tier)) {
    lent.set(provider, (lent.get(provider) ?? 0) + record.sizeBytes);
  }
  let usableBytes = 0;
  for (const bytes of lent.values()) usableBytes += Math.min(bytes, need.bytes);
  return usableBytes >= need.bytes * need.copies;
}
