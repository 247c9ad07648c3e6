// Walks the index, in slices, for the objects that have blocks on segments which have changed, and
// for those whose repair was put off. Changes that come during a walk share the next.

import type { SlotSet } from '../index/slot-set';
import { namesSegment } from '../index/stored-object';
import type { Job, State } from '../state/state';

const SLOTS_PER_SLICE = 8192;
/** Examining a small object costs as much as passing over this many. */
const SLOTS_PER_EXAMINATION = 16;

interface Examiner {
  readonly deferred: SlotSet;
  examine(slot: number): void;
  ended(): void;
}

export class IndexScan {
  underWay = false;
  private changed?: Set<number> | 'everything';

  constructor(
    private readonly state: State,
    private readonly examiner: Examiner,
  ) {}

  include(segmentIds: readonly number[] | 'everything'): void {
    if (segmentIds === 'everything' || this.changed === 'everything') this.changed = 'everything';
    else
      this.changed = segmentIds.reduce((ids, id) => ids.add(id), this.changed ?? new Set<number>());
    if (this.underWay) return;
    this.underWay = true;
    this.state.jobs.push(this.walk());
  }

  private *walk(): Job {
    const { index } = this.state.metadata;
    const { examiner } = this;
    for (let changed = this.changed; changed; changed = this.changed) {
      this.changed = undefined;
      const ids = changed === 'everything' ? undefined : changed;
      if (ids?.size === 0 && examiner.deferred.size === 0) break;
      let effort = 0;
      for (let slot = 0; slot < index.slotLimit; slot++) {
        const named =
          ids?.size !== 0 && index.has(slot) && (!ids || namesSegment(index.value(slot), ids));
        if (named || examiner.deferred.has(slot)) {
          // Making room for an object may have evicted that very object.
          const bytes = index.has(slot) ? index.value(slot).length : 0;
          effort += SLOTS_PER_EXAMINATION * (1 + bytes / 256);
          examiner.examine(slot);
        }
        if (++effort < SLOTS_PER_SLICE) continue;
        effort = 0;
        yield;
      }
    }
    this.underWay = false;
    examiner.ended();
  }
}
