// A barrier waits for the keys that were dirty when it was set. One that cannot land does not hold up
// the rest, but makes the barrier end in an error.

import { MAX_FLUSH_SYNCS_PER_MEMBER } from '../../../../packages/protocol/limits';
import { TorteError } from '../../../../packages/runtime/errors';
import type { SlotSet } from '../index/slot-set';

export interface BarrierListener {
  /** None for a call that is not on a session. */
  memberId?: number;
  isWanted(): boolean;
  /** With a `setback`, one of the keys has just failed. */
  progress(left: number, setback?: TorteError): void;
  done(error?: TorteError): void;
}

interface Barrier {
  readonly slots: SlotSet;
  /** Attempts with higher ids began after it. */
  readonly after: number;
  readonly listener: BarrierListener;
  told: number;
  error?: TorteError;
}

const MAX_BARRIERS = 1024;

/** Trying again will not help until the operator has done something. */
export function isPermanent({ code }: TorteError): boolean {
  return code === 'DENIED' || code === 'CONFLICT' || code === 'CORRUPT';
}

export class FlushBarriers {
  private readonly barriers = new Set<Barrier>();

  get isEmpty(): boolean {
    return this.barriers.size === 0;
  }

  add(slots: SlotSet, after: number, listener: BarrierListener): void {
    if (slots.size === 0) return listener.done();
    if (this.barriers.size >= MAX_BARRIERS) {
      throw new TorteError('UNAVAILABLE', `${MAX_BARRIERS} syncs are waiting for a flush already`);
    }
    const { memberId } = listener;
    const own = [...this.barriers].filter((other) => other.listener.memberId === memberId);
    if (own.length >= MAX_FLUSH_SYNCS_PER_MEMBER) {
      throw new TorteError(
        'UNAVAILABLE',
        `a client may have ${MAX_FLUSH_SYNCS_PER_MEMBER} syncs waiting for a flush`,
      );
    }
    const barrier = { slots, after, listener, told: 0 };
    this.barriers.add(barrier);
    tell(barrier);
  }

  /** The key has landed by this attempt, or with `error` will not. */
  pass(slot: number, attemptId: number, error?: TorteError): void {
    for (const barrier of this.barriers) {
      if (attemptId < barrier.after || !barrier.slots.has(slot)) continue;
      barrier.slots.set(slot, false);
      barrier.error ??= error;
      if (barrier.slots.size > 0) continue;
      this.barriers.delete(barrier);
      if (barrier.listener.isWanted()) barrier.listener.done(barrier.error);
    }
  }

  /** The key's attempt is getting on, or with `setback` has failed. */
  report(slot: number, setback?: TorteError): void {
    for (const barrier of this.barriers) if (barrier.slots.has(slot)) tell(barrier, setback);
  }

  tick(): void {
    for (const barrier of this.barriers) {
      if (!barrier.listener.isWanted()) this.barriers.delete(barrier);
      else if (barrier.told !== barrier.slots.size) tell(barrier);
    }
  }
}

function tell(barrier: Barrier, setback?: TorteError): void {
  barrier.told = barrier.slots.size;
  if (barrier.listener.isWanted()) barrier.listener.progress(barrier.told, setback);
}
