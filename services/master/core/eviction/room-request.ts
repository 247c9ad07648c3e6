// A request for room, as the queue (room-queue.ts) holds it and as a cache (cache-room.ts) decides it.

import type { ReplicateConfig } from '../../../../packages/protocol/messages';
import type { CacheTier } from '../index/blocks';
import type { Upload } from './uploads';

export interface RoomRequest {
  config: ReplicateConfig;
  /** Of one copy. */
  bytes: number;
  /** Of the object that this is part of, as far as is known. */
  objectBytes: number;
  /** Segments that its writer cannot use well. A cache makes room on the others, if it can. */
  avoid?: readonly number[];
  /** No put needs it yet. */
  ahead?: boolean;
  upload?: Upload;
  /** Allocates off the `excluded` segments, or gives up by itself, or names the tier that has no room. */
  attempt(excluded: readonly number[]): CacheTier | undefined;
  refuse(tier: CacheTier): void;
  /** Nobody awaits the answer any more. */
  isAbandoned?(): boolean;
  /** Tells whoever waits that the queue is moving. */
  progress?(): void;
}

export interface Waiter {
  readonly request: RoomRequest;
  /** Its place in the order of arrival. */
  readonly order: number;
  readonly sinceMs: number;
  /** When room was last on its way for it. */
  progressMs: number;
  /** In a store, how often it has waited for freed blocks. */
  waits: number;
}

/** What the requests that still wait mean for later ones, in one pass over the queue. */
export interface Pass {
  /** It is made only because a request has arrived, so it counts as no wait for the others. */
  readonly onArrival: boolean;
  /** Segments whose room is for an earlier request. */
  readonly claimed: Set<number>;
  /** Tiers in which an earlier request waits for readers, writers or flushes. */
  readonly stalled: Set<CacheTier>;
  /** Tiers in which an earlier request waits for uploads to end, so that no other may begin. */
  readonly closed: Set<CacheTier>;
}

/** A tier is the one for want of which it is refused. */
export type Verdict = 'served' | 'waits' | CacheTier;
