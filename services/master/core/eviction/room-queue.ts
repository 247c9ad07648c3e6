// The queue of allocations that found no room, but for which some is on its way: blocks that wait only
// for the journal, that clients have been asked to let go, or that eviction can free. They are served in
// order, so small ones cannot starve a large one.

import type { ReplicateConfig } from '../../../../packages/protocol/messages';
import { Fifo } from '../../../../packages/runtime/fifo';
import type { Residency } from '../cache/residency';
import { RESERVATION_MS } from '../cache/usage';
import { CACHE_TIERS, type CacheTier } from '../index/blocks';
import { replicasOf } from '../index/stored-object';
import type { CachedPlans } from '../space/cached-plans';
import { recallSpares } from '../space/grants';
import type { Placement } from '../space/placement';
import type { Space } from '../space/space';
import type { State } from '../state/state';
import type { Evictor } from './evictor';
import { fitsEmptyTier } from './need';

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
  /** Allocates, or gives up by itself, or else names the tier that has no room. */
  attempt(): CacheTier | undefined;
  refuse(tier: CacheTier): void;
}

/** Without eviction, how often a request waits for freed blocks to return. */
const MAX_WAITS = 4;
/** For clients to give back spare grants and revoked pins. One that is frozen never answers. */
const RECALL_MS = 2000;
const MAX_REQUESTS = 262_144;
/** For objects that are in use to become evictable. A reservation by `exists` runs out before. */
const MAX_WAIT_MS = RESERVATION_MS + 500;

export class RoomQueue {
  private readonly waiting = new Fifo<RoomRequest>();
  private serving = false;
  private waits = 0;
  /** When room was last on its way, or the queue last empty. */
  private progressMs = 0;

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly cachedPlans: CachedPlans,
    private readonly residency: Residency,
    private readonly evictor: Evictor,
  ) {}

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  add(request: RoomRequest): void {
    if (this.waiting.length >= MAX_REQUESTS) return request.refuse(CACHE_TIERS[0]);
    this.waiting.push(request);
    if (this.waiting.length > 1) return;
    this.progressMs = this.state.nowMs;
    this.tick();
  }

  /** Also when blocks have returned. */
  tick(): void {
    if (this.serving) return;
    this.serving = true;
    this.serve();
    this.serving = false;
  }

  private serve(): void {
    for (let request = this.waiting.first; request; request = this.waiting.first) {
      const full = request.attempt();
      if (full !== undefined && this.isWorthWaiting(full, request)) return;
      this.waiting.shift();
      this.waits = 0;
      if (full === undefined) this.progressMs = this.state.nowMs;
      else request.refuse(full);
    }
  }

  private isWorthWaiting(
    tier: CacheTier,
    { config, bytes, objectBytes, ahead }: RoomRequest,
  ): boolean {
    const { evictor, residency, space, cachedPlans } = this;
    const { metadata, nowMs, out } = this.state;
    const returningBytes = space.returningBytes(tier);
    if (returningBytes > 0) out.sync('soon');
    if (!residency.enabled) {
      if (ahead) return false;
      if (returningBytes > 0 && space.isReturning) return true;
      const patient = nowMs - this.progressMs < RECALL_MS;
      if (patient && (recallSpares(this.state) || cachedPlans.isRevoking)) return true;
      return returningBytes > 0 && this.waits++ < MAX_WAITS;
    }

    // Nothing is evicted for a request that could not be met even so.
    const copies = replicasOf(config, tier);
    if (!fitsEmptyTier(this.placement, tier, { bytes: objectBytes, copies })) return false;
    const reachableBytes = evictor.reachableBytes(tier);
    const possible = reachableBytes >= bytes * copies;
    const behindBytes = (this.waiting.length - 1) * bytes * copies;
    if (evictor.isPaused || (possible && evictor.makeRoom(tier, { bytes, copies }, behindBytes))) {
      this.progressMs = nowMs;
    }
    // Writes and reads in flight will end, and what is dirty will be flushed.
    const inFlight = metadata.grants.size + metadata.retired.size > 0;
    const laterBytes = reachableBytes + residency.dirtyBytes(tier);
    const mayCome =
      laterBytes >= bytes * copies && laterBytes > this.placement.room(tier).freeBytes;
    return (mayCome || inFlight) && nowMs - this.progressMs < MAX_WAIT_MS;
  }
}
