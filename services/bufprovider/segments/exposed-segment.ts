// A segment over memory that an application exposes for batch transfers.

import { randomBytes } from 'node:crypto';
import { wrapMemory, type RawSpan } from '../../../packages/engine';
import { Tier } from '../../../packages/protocol/messages';
import type { LentSegment } from './lent-segment';

/** An application's own memory. Its contents are the application's, so they outlive an id. */
export function exposedSegment(span: RawSpan): LentSegment {
  const medium = wrapMemory(span);
  const segment: LentSegment = {
    tier: Tier.TIER_EXPOSED,
    uid: randomBytes(16),
    medium,
    startOver: () => Promise.resolve(segment),
    close: () => Promise.resolve(medium.close()),
  };
  return segment;
}
