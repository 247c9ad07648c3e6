// Records why an object cannot leave a draining segment, so that `torte drain` can say so.

import type { TorteError } from '../../../../packages/runtime/errors';
import type { Block } from '../index/blocks';
import type { State } from '../state/state';

/** Called for an object whose blocks, on draining segments or not, cannot be moved now. */
export function noteDrainObstacle(
  state: State,
  blocks: readonly Block[],
  cause: () => TorteError,
): void {
  for (const id of new Set(blocks.map(({ segmentId }) => segmentId))) {
    const segment = state.segments.get(id);
    if (!segment?.record.draining) continue;
    const usedBytes = segment.allocator?.usedBytes ?? 0;
    const sinceMs =
      segment.setback?.usedBytes === usedBytes ? segment.setback.sinceMs : state.nowMs;
    segment.setback = { cause: cause(), sinceMs, usedBytes };
  }
}
