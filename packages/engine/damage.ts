// Picks out the transfer faults that mean a stored copy is damaged.

import type { Damage } from '../protocol/messages';
import type { Fault } from './transfer';

/** The faults that are a copy's own, rather than of the way to it. */
export function damageOf(faults: readonly Fault[]): Damage[] {
  return faults
    .filter(({ cause }) => cause === 'corrupt' || cause === 'io')
    .map(({ segmentId, targetOffset, cause }) => ({
      segmentId,
      offset: targetOffset,
      unreadable: cause === 'io',
    }));
}
