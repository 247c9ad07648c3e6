// The queue of allocations that found no room, but for which some may come: blocks that wait only for the
// journal, that clients have been asked to let go, or that eviction can free. Requests that need the same
// share a lane, and the lanes' heads are tried in order of arrival. One that waits keeps later ones off
// the segments where room is on its way for it, so small ones cannot starve it, and off no others.

import { Fifo } from '../../../../packages/runtime/fifo';
import type { Residency } from '../cache/residency';
import { CACHE_TIERS, type CacheTier } from '../index/blocks';
import type { CachedPlans } from '../space/cached-plans';
import { recallSpares } from '../space/grants';
import type { Placement } from '../space/placement';
import type { Space } from '../space/space';
import type { State } from '../state/state';
import type { CacheRoom } from './cache-room';
import type { Pass, RoomRequest, Verdict, Waiter } from './room-request';
import type { Upload, Uploads } from './uploads';

/** Without eviction, how often a request waits for freed blocks to return. */
const MAX_WAITS = 4;
/** For clients to give back spare grants and revoked pins. One that is frozen never answers. */
const RECALL_MS = 2000;
const MAX_REQUESTS = 262_144;
/** Further kinds of request share one lane. */
const MAX_LANES = 256;
const PROGRESS_EVERY_MS = 500;

type LaneKey = string | Upload;

export class RoomQueue {
  private readonly lanes = new Map<LaneKey, Fifo<Waiter>>();
  /** The waiters that are told of progress: a put of one allocation keeps to its own timeout. */
  private readonly parts = new Set<RoomRequest>();
  private count = 0;
  private lastOrder = 0;
  private serving = false;
  private toldMs = 0;

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly cachedPlans: CachedPlans,
    private readonly residency: Residency,
    private readonly uploads: Uploads,
    private readonly cacheRoom: CacheRoom,
  ) {}

  get isEmpty(): boolean {
    return this.count === 0;
  }

  add(request: RoomRequest): void {
    if (this.count >= MAX_REQUESTS) return request.refuse(CACHE_TIERS[0]);
    const { nowMs } = this.state;
    const key = this.laneOf(request);
    const lane = this.lanes.get(key) ?? new Fifo();
    this.lanes.set(key, lane);
    lane.push({ request, order: ++this.lastOrder, sinceMs: nowMs, progressMs: nowMs, waits: 0 });
    this.count++;
    if (request.upload) {
      request.upload.waitingParts++;
      this.parts.add(request);
    }
    if (lane.length === 1) this.review(true);
  }

  /** Also when blocks have returned. */
  tick(): void {
    this.review(false);
  }

  private review(onArrival: boolean): void {
    if (this.serving) return;
    this.uploads.forgetEnded();
    if (this.isEmpty) return;
    this.serving = true;
    this.serve({ onArrival, claimed: new Set(), stalled: new Set(), closed: new Set() });
    this.serving = false;
    // A request is refused soon after the queue stops moving, so any that is left is getting on.
    if (this.state.nowMs - this.toldMs < PROGRESS_EVERY_MS) return;
    this.toldMs = this.state.nowMs;
    for (const request of this.parts) request.progress?.();
  }

  private laneOf({ config, bytes, avoid = [], upload }: RoomRequest): LaneKey {
    const magnitude = Math.ceil(Math.log2(bytes + 1));
    const key = upload ?? [config.dramReplicas, config.nvmeofReplicas, magnitude, ...avoid].join();
    // An upload that holds room must never be behind a request that waits for it.
    const fits = this.lanes.size < MAX_LANES || this.lanes.has(key) || upload?.heldBytes;
    return fits ? key : '';
  }

  private serve(pass: Pass): void {
    const waiting = new Set<LaneKey>();
    for (let next = this.earliest(waiting); next; next = this.earliest(waiting)) {
      const { key, lane, waiter } = next;
      const { request } = waiter;
      const verdict = this.decide(waiter, lane.length - 1, pass);
      if (verdict === 'waits') {
        waiting.add(key);
        continue;
      }
      lane.shift();
      if (lane.length === 0) this.lanes.delete(key);
      this.count--;
      if (request.upload) {
        request.upload.waitingParts--;
        request.upload.refused ||= verdict !== 'served';
        this.parts.delete(request);
      }
      if (verdict !== 'served') request.refuse(verdict);
    }
  }

  private earliest(except: Set<LaneKey>) {
    let found: { key: LaneKey; lane: Fifo<Waiter>; waiter: Waiter } | undefined;
    for (const [key, lane] of this.lanes) {
      const waiter = lane.first;
      if (waiter && waiter.order < (found?.waiter.order ?? Infinity) && !except.has(key))
        found = { key, lane, waiter };
    }
    return found;
  }

  private decide(waiter: Waiter, behind: number, pass: Pass): Verdict {
    const { request } = waiter;
    if (request.isAbandoned?.()) return 'served';
    if (this.residency.enabled) {
      const verdict = this.cacheRoom.decide(waiter, behind, pass);
      if (verdict === 'waits' && CACHE_TIERS.some((tier) => this.space.returningBytes(tier) > 0))
        this.state.out.sync('soon');
      return verdict;
    }
    const full = request.attempt([...pass.claimed]);
    if (full === undefined) return 'served';
    if (pass.stalled.has(full)) return 'waits';
    if (!this.mayReturn(full, waiter, pass)) return full;
    pass.stalled.add(full);
    for (const { id } of this.placement.segmentsOf(full)) pass.claimed.add(id);
    return 'waits';
  }

  /** In a store, whether blocks are on their way back. */
  private mayReturn(tier: CacheTier, waiter: Waiter, { onArrival }: Pass): boolean {
    const { space, state } = this;
    const returningBytes = space.returningBytes(tier);
    if (returningBytes > 0) state.out.sync('soon');
    if (waiter.request.ahead) return false;
    if (returningBytes > 0 && space.isReturning) return true;
    const patient = state.nowMs - waiter.sinceMs < RECALL_MS;
    if (patient && (recallSpares(state) || this.cachedPlans.isRevoking)) return true;
    return returningBytes > 0 && (onArrival || waiter.waits++ < MAX_WAITS);
  }
}
