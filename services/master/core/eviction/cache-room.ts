// Decides what becomes of a request for room in a cache. It is refused at once if nothing that could
// happen would make room. Otherwise objects are evicted for it, but only once the idle ones are known
// to be enough, in every tier that it needs. Until then it is stalled, and later requests may pass it.

import type { ReplicateConfig } from '../../../../packages/protocol/messages';
import { MOVE_PATIENCE_MS, type Residency } from '../cache/residency';
import { CACHE_TIERS, DRAM, readBlocks, SSD, type CacheTier } from '../index/blocks';
import { replicasOf } from '../index/stored-object';
import { blockBytes } from '../slabs/slab-block';
import { recallSpares } from '../space/grants';
import type { Grant } from '../state/membership';
import type { State } from '../state/state';
import type { Evictor } from './evictor';
import type { Need, Tally } from './need';
import type { Pass, Verdict, Waiter } from './room-request';
import type { Supply } from './supply';
import { LEAST_BYTES_PER_MS, MAX_WAIT_MS, type Uploads } from './uploads';
import type { Victims } from './victims';

/** A write that began longer ago is a slow one, whose end no other put is made to wait for. */
const BRIEF_WRITE_MS = 500;
/** While requests are stalled, spare grants are recalled this often, and none is made. */
const RECALL_EVERY_MS = 500;

export class CacheRoom {
  /** Until when the queue counts as moving, for the requests that are stalled in each tier. */
  private readonly movingMs = { [DRAM]: 0, [SSD]: 0 };
  /** When a request last waited for DRAM for another reason than moves to SSD. */
  private stalledMs = 0;
  private recalledMs = -Infinity;

  constructor(
    private readonly state: State,
    private readonly residency: Residency,
    private readonly supply: Supply,
    private readonly victims: Victims,
    private readonly evictor: Evictor,
    private readonly uploads: Uploads,
  ) {}

  get isRecalling(): boolean {
    return this.state.nowMs - this.recalledMs < RECALL_EVERY_MS;
  }

  /** A write has been given room. `passed` are the tiers where an earlier request is stalled. */
  served(
    config: ReplicateConfig,
    bytes: number,
    excluded: readonly number[],
    passed?: ReadonlySet<CacheTier>,
  ): void {
    this.evictor.wrote(excluded);
    for (const tier of CACHE_TIERS)
      if (replicasOf(config, tier) > 0 && !passed?.has(tier)) this.moved(tier, bytes);
  }

  private moved(tier: CacheTier, bytes = 0): void {
    const untilMs = this.state.nowMs + bytes / LEAST_BYTES_PER_MS;
    this.movingMs[tier] = Math.max(this.movingMs[tier], untilMs);
  }

  /** `behind` is how many like it wait after it. */
  decide(waiter: Waiter, behind: number, pass: Pass): Verdict {
    const { supply } = this;
    const { request } = waiter;
    const { config, bytes, objectBytes, upload } = request;
    const excluded = supply.exclusions(config, objectBytes, request.avoid);
    const needs = CACHE_TIERS.map((tier) => {
      return { tier, excluded, bytes, copies: replicasOf(config, tier) };
    }).filter(({ copies }) => copies > 0);
    const wholes = needs.map((need) => ({ ...need, bytes: objectBytes }));
    if (upload?.refused) return needs[0].tier;
    const hopeless = wholes.find((whole) => !supply.meets(whole, 'eventual'));
    if (hopeless) return hopeless.tier;

    for (const whole of upload?.heldBytes === 0 ? wholes : []) {
      const isBehind = pass.closed.has(whole.tier);
      const hasTurn = !isBehind && this.uploads.leaveRoomFor(whole);
      if (hasTurn && !this.victims.shortfall(whole)) continue;
      // A turn is waited for without limit, but not the parts that stalled uploads hold.
      const awaitsTurn =
        isBehind || (!hasTurn && this.uploads.in(whole.tier).some(this.uploads.isMoving));
      const graceMs = this.state.nowMs - MAX_WAIT_MS + BRIEF_WRITE_MS;
      if (awaitsTurn) waiter.progressMs = Math.max(waiter.progressMs, graceMs);
      return this.stall(waiter, whole, pass);
    }

    const { claimed } = pass;
    const full = request.attempt(claimed.size > 0 ? [...excluded, ...claimed] : excluded);
    if (full === undefined) {
      this.served(config, bytes, excluded, upload ? undefined : pass.stalled);
      return 'served';
    }
    const lacking = needs.find(({ tier }) => tier === full) ?? needs[0];
    if (supply.segmentsOf(lacking).some(({ id }) => claimed.has(id))) return 'waits';
    if (supply.bytes(lacking, 'eventual') <= supply.room(lacking).freeBytes)
      return this.giveUp(waiter, lacking, pass);
    return this.makeRoom(waiter, needs, lacking, behind, pass);
  }

  private makeRoom(
    waiter: Waiter,
    needs: Need[],
    lacking: Need,
    behind: number,
    pass: Pass,
  ): Verdict {
    const { evictor, residency, supply } = this;
    const { nowMs } = this.state;
    if (evictor.isPaused) return this.stall(waiter, lacking, pass);
    if (lacking.tier === DRAM && residency.demotingBytes > 0) {
      if (nowMs - Math.max(waiter.sinceMs, this.stalledMs) > MOVE_PATIENCE_MS) residency.noteLag();
      evictor.dropLateMoves();
    }
    for (const need of needs) {
      const shortfall = this.victims.shortfall(need);
      if (!shortfall) continue;
      if (this.awaitsBriefWrites(need, shortfall)) this.claim(need, true, pass);
      return this.stall(waiter, need, pass);
    }
    if (!evictor.makeRoom(lacking, behind * lacking.bytes * lacking.copies))
      return this.stall(waiter, lacking, pass);
    waiter.progressMs = nowMs;
    if (!pass.stalled.has(lacking.tier)) this.moved(lacking.tier);
    for (const need of needs) {
      if (need !== lacking && !supply.meets(need, 'coming')) evictor.makeRoom(need);
      this.claim(need, need === lacking, pass);
    }
    return 'waits';
  }

  /** Keeps later requests off the segments where this one is short of room. */
  private claim(need: Need, isLacking: boolean, { claimed }: Pass): void {
    const segments = this.supply.segmentsOf(need);
    const tight = segments.filter(({ allocator }) => (allocator?.freeBytes ?? 0) < 2 * need.bytes);
    const everywhere = isLacking && segments.length - tight.length >= need.copies;
    for (const { id } of everywhere ? segments : tight) claimed.add(id);
  }

  /** Whether it lacks only what writes that have just begun hold. A run of those must not starve it. */
  private awaitsBriefWrites(need: Need, shortfall: Tally): boolean {
    if (this.uploads.in(need.tier).length > 0) return false;
    for (const held of this.state.metadata.grants.values()) {
      for (const { sinceMs = -Infinity, blocks } of held.values() as Iterable<Grant>) {
        if (this.state.nowMs - sinceMs > BRIEF_WRITE_MS) continue;
        for (const { tier, segmentId, handle } of readBlocks(blocks)) {
          const segment = tier === need.tier ? this.supply.within(need, segmentId) : undefined;
          if (segment) shortfall.add(segment.provider, blockBytes(handle));
        }
      }
    }
    return shortfall.isMet;
  }

  private stall(waiter: Waiter, need: Need, pass: Pass): Verdict {
    const { nowMs } = this.state;
    const { tier } = need;
    const { upload, ahead } = waiter.request;
    if (ahead) return tier;
    if (!this.isRecalling) {
      this.recalledMs = nowMs;
      recallSpares(this.state);
    }
    if (this.evictor.isPaused) waiter.progressMs = nowMs;
    if (nowMs - Math.max(waiter.progressMs, this.movingMs[tier]) >= MAX_WAIT_MS)
      return this.giveUp(waiter, need, pass);
    const loser = upload?.heldBytes ? this.uploads.deadlocked(need) : undefined;
    if (loser) {
      loser.refused = true;
      this.moved(tier);
      if (loser === upload) return tier;
    }
    if (tier === DRAM) this.stalledMs = nowMs;
    pass.stalled.add(tier);
    if (this.uploads.in(tier).length > 0) pass.closed.add(tier);
    return 'waits';
  }

  /** The segments that it would sooner avoid are its last resort. */
  private giveUp({ request }: Waiter, { tier, excluded }: Need, { claimed }: Pass): Verdict {
    const { upload } = request;
    const mayTry = excluded.length > 0 && upload?.heldBytes !== 0;
    if (mayTry && request.attempt([...claimed]) === undefined) return 'served';
    // The parts that it gives back may be what the others lack.
    if (upload?.heldBytes) this.moved(tier);
    return tier;
  }
}
