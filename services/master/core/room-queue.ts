// Allocations that found no room, but for which some is on its way: blocks that wait only for the
// journal, that clients have been asked to let go, or that eviction can free. They are served in order,
// so small ones cannot starve a large one.

import { Fifo } from '../../../packages/runtime/fifo';
import type { ReplicateConfig } from '../../../packages/protocol/messages';
import { CACHE_TIERS, type CacheTier } from './blocks';
import { fitsEmptyTier } from './cache/need';
import { PROMISE_MS } from './cache/usage';
import type { Cluster } from './cluster';
import { recallSpares } from './grants';
import { replicasOf } from './stored-object';

export interface Claim {
  config: ReplicateConfig;
  /** Of one copy. */
  bytes: number;
  /** Of the object that this is part of, as far as is known. */
  objectBytes: number;
  /** No put needs it yet. */
  ahead?: boolean;
  /** Allocates, or gives up by itself, or else names the tier that has no room. */
  attempt(): CacheTier | undefined;
  refuse(tier: CacheTier): void;
}

/** Without eviction, how often a claim waits for freed blocks to return. */
const MAX_WAITS = 4;
/** For clients to give back spare grants and revoked pins. One that is frozen never answers. */
const RECALL_MS = 2000;
const MAX_CLAIMS = 262_144;
/** For objects that are in use to become evictable. A promise that `exists` made runs out before. */
const PATIENCE_MS = PROMISE_MS + 500;

export class RoomQueue {
  private readonly waiting = new Fifo<Claim>();
  private serving = false;
  private waits = 0;
  /** When room was last on its way, or the queue last empty. */
  private hopefulMs = 0;

  constructor(private readonly cluster: Cluster) {}

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  add(claim: Claim): void {
    if (this.waiting.length >= MAX_CLAIMS) return claim.refuse(CACHE_TIERS[0]);
    this.waiting.push(claim);
    if (this.waiting.length > 1) return;
    this.hopefulMs = this.cluster.nowMs;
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
    for (let claim = this.waiting.first; claim; claim = this.waiting.first) {
      const full = claim.attempt();
      if (full !== undefined && this.isWorthWaiting(full, claim)) return;
      this.waiting.shift();
      this.waits = 0;
      if (full === undefined) this.hopefulMs = this.cluster.nowMs;
      else claim.refuse(full);
    }
  }

  private isWorthWaiting(tier: CacheTier, { config, bytes, objectBytes, ahead }: Claim): boolean {
    const { evictor, space, metadata, keptPins, nowMs, out } = this.cluster;
    const returningBytes = space.returningBytes(tier);
    if (returningBytes > 0) out.sync('soon');
    if (!evictor.enabled) {
      if (ahead) return false;
      if (returningBytes > 0 && space.isReturning) return true;
      const patient = nowMs - this.hopefulMs < RECALL_MS;
      if (patient && (recallSpares(this.cluster) || keptPins.isRevoking)) return true;
      return returningBytes > 0 && this.waits++ < MAX_WAITS;
    }

    // Nothing is evicted for a claim that could not be met even so.
    const copies = replicasOf(config, tier);
    if (!fitsEmptyTier(this.cluster, tier, { bytes: objectBytes, copies })) return false;
    const reachableBytes = evictor.reachableBytes(tier);
    const possible = reachableBytes >= bytes * copies;
    const behindBytes = (this.waiting.length - 1) * bytes * copies;
    if (evictor.isPaused || (possible && evictor.makeRoom(tier, { bytes, copies }, behindBytes))) {
      this.hopefulMs = nowMs;
    }
    // Writes and reads in flight will end, and what is dirty will be flushed.
    const inFlight = metadata.grants.size + metadata.retired.size > 0;
    const laterBytes = reachableBytes + evictor.dirtyBytes(tier);
    const mayCome =
      laterBytes >= bytes * copies && laterBytes > this.cluster.placement.room(tier).freeBytes;
    return (mayCome || inFlight) && nowMs - this.hopefulMs < PATIENCE_MS;
  }
}
