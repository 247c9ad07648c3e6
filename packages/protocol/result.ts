// Blank results and request statuses, for the sender to fill in.

import { NO_BYTES, RequestState, type RequestStatus, type Result } from './messages';

/** A result with nothing in it but these. */
export function result(id: number, version = 0): Result {
  return {
    id,
    version,
    size: 0,
    plan: NO_BYTES,
    checksums: NO_BYTES,
    found: NO_BYTES,
    partial: false,
    pin: 0,
    windowEnd: 0,
    unflushed: 0,
    shouldCache: false,
    kept: false,
    backed: false,
    evicts: false,
    plans: [],
  };
}

/** The id of the pin that comes with an `exists` operation's plan for one of its keys. */
export function planId(existsId: number, keyIndex: number): number {
  return existsId + 1 + keyIndex;
}

/** The status of a transfer request that has yet to end. */
export const PENDING: Readonly<RequestStatus> = {
  state: RequestState.REQUEST_STATE_PENDING,
  bytes: 0,
  damage: [],
  checksums: NO_BYTES,
};
