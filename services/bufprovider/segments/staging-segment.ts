// A provider's staging segment: scratch memory from which clients read the backing store's objects.

import { randomBytes } from 'node:crypto';
import { createSparseSegment } from '../../../packages/engine';
import { Tier } from '../../../packages/protocol/messages';
import { MiB } from '../../../packages/runtime/sizes';
import type { LentSegment } from './lent-segment';

const STAGING_BYTES = 32 * MiB;

/** Where reads of the backing store pass through when the pool does not keep the object. */
export function stagingSegment(uid = randomBytes(16)): LentSegment {
  const medium = createSparseSegment(STAGING_BYTES);
  return {
    tier: Tier.TIER_STAGING,
    uid,
    medium,
    startOver() {
      medium.close();
      return Promise.resolve(stagingSegment(uid));
    },
    close: () => Promise.resolve(medium.close()),
  };
}
