// A queue of index slots, in the order in which they fall due. Each is in it at most once.

import { Fifo } from '../../../../packages/runtime/fifo';
import { SlotSet } from './slot-set';

export class SlotQueue {
  private readonly order = new Fifo<number>();
  private readonly dueMs = new Fifo<number>();
  private readonly slots = new SlotSet();

  join(slot: number, dueMs: number): void {
    if (this.slots.has(slot)) return;
    this.slots.set(slot, true);
    this.order.push(slot);
    this.dueMs.push(dueMs);
  }

  /** The first, if it is due by then. */
  take(byMs: number): number | undefined {
    if (this.order.length === 0 || (this.dueMs.first ?? 0) > byMs) return undefined;
    this.dueMs.shift();
    const slot = this.order.shift() ?? 0;
    this.slots.set(slot, false);
    return slot;
  }
}
