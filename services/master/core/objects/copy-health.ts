// Which objects lack copies, by index slot. Repair finds that out, and a new version wipes it.

import { SlotSet } from '../index/slot-set';

export class CopyHealth {
  readonly underReplicated = new SlotSet();
  /** They read as missing, but a lost provider may yet bring them back. */
  readonly unreadable = new SlotSet();
  /** Those of the unreadable that were deleted, and are not lost. */
  readonly tombstones = new SlotSet();
  /** Their repair could not be done, and will be tried again. */
  readonly deferred = new SlotSet();

  /** The slot has a new version, or none: what was known of it no longer holds. */
  forget(slot: number): void {
    this.underReplicated.set(slot, false);
    this.unreadable.set(slot, false);
    this.tombstones.set(slot, false);
    this.deferred.set(slot, false);
  }
}
