// Chooses the segment for one copy of one shard. Two copies in a tier never share a provider; every
// other preference is a penalty, and among the least penalised the choice is weighted by free space.

import type { Tier } from '../../../../packages/protocol/messages';
import type { Block, CacheTier } from '../index/blocks';
import type { SlabAllocator } from '../slabs/slab-allocator';
import type { Provider, Segment } from '../state/membership';
import type { State } from '../state/state';

export interface BlockRequest {
  tier: CacheTier;
  shard: number;
  bytes: number;
  /** What will follow this shard onto the same segment if it has room, this shard included. */
  runBytes: number;
  /** Where the other copies of these bytes are, in either tier. */
  others: readonly Segment[];
  /** Segments that earlier stripes of the object went to. */
  spreadFrom: readonly Segment[];
  /** Segments that are used only for want of others. */
  avoid: readonly number[];
  /** Segments that are not used at all. */
  excluded?: readonly number[];
  writerHost?: string;
}

export interface Placed {
  segment: Segment;
  block: Block;
}

/** Each outweighs all below it. */
const PENALTY = {
  failing: 64,
  sharesProvider: 32,
  sharesHost: 16,
  sharesZone: 8,
  splitsRun: 4,
  repeatsStripe: 2,
  awayFromWriter: 1,
};

/** In a larger cluster a sample of this many is tried first, so that a put costs no more there. */
const SAMPLE_SIZE = 24;
/** Times the share of the median segment. */
const NEWCOMER_SHARE = 2;

interface Candidates {
  all: Segment[];
  byHost: Map<string, Segment[]>;
  providerCount: number;
  zoneCount: number;
}

export class Placement {
  private readonly byTier = new Map<Tier, Candidates>();
  /** Kept as blocks come and go, since a cache asks after every put. */
  private readonly rooms = new Map<Tier, { freeBytes: number; sizeBytes: number }>();

  constructor(private readonly state: State) {}

  /** A segment has come, gone or changed its presence. */
  invalidate(): void {
    this.byTier.clear();
    this.rooms.clear();
  }

  /** How many providers can take a copy in the tier now. */
  providerCount(tier: CacheTier): number {
    return this.candidates(tier).providerCount;
  }

  /** Those that can take blocks now. */
  segmentsOf(tier: Tier): Segment[] {
    return this.candidates(tier).all;
  }

  /** Of the segments that can take blocks now. */
  room(tier: CacheTier): { freeBytes: number; sizeBytes: number } {
    const known = this.rooms.get(tier);
    if (known) return { ...known };
    const room = { freeBytes: 0, sizeBytes: 0 };
    for (const segment of this.candidates(tier).all) {
      room.freeBytes += freeBytesOf(segment);
      room.sizeBytes += segment.record.sizeBytes;
    }
    this.rooms.set(tier, room);
    return { ...room };
  }

  /** For blocks that were allocated in this step and never recorded. */
  giveBack(blocks: readonly Block[]): void {
    const { segments } = this.state;
    for (const { segmentId, handle } of blocks) {
      this.changeSpace(segments.get(segmentId), (allocator) => allocator.free(handle));
    }
  }

  /** For blocks that the metadata names, when a leader takes over. */
  claim(blocks: readonly Block[]): void {
    const { segments } = this.state;
    for (const { segmentId, handle } of blocks) {
      this.changeSpace(segments.get(segmentId), (allocator) => allocator.claim(handle));
    }
  }

  /** Every change to the allocator of a DRAM or SSD segment goes through here. */
  private changeSpace<T>(
    segment: Segment | undefined,
    change: (allocator: SlabAllocator) => T,
  ): T | undefined {
    if (!segment?.allocator) return undefined;
    const room = takesBlocks(segment) ? this.rooms.get(segment.record.tier) : undefined;
    if (room) room.freeBytes -= segment.allocator.freeBytes;
    const outcome = change(segment.allocator);
    if (room) room.freeBytes += segment.allocator.freeBytes;
    return outcome;
  }

  place(request: BlockRequest): Placed | undefined {
    const { all, byHost, zoneCount } = this.candidates(request.tier);
    if (all.length > SAMPLE_SIZE) {
      const sample = [...(byHost.get(request.writerHost ?? '') ?? [])].slice(0, SAMPLE_SIZE);
      for (let n = 0; n < SAMPLE_SIZE; n++) {
        sample.push(all[Math.floor(this.state.environment.random() * all.length)]);
      }
      const zonesLeft = zoneCount > request.others.length;
      const placed = this.placeAmong(
        sample,
        request,
        PENALTY[zonesLeft ? 'sharesZone' : 'sharesHost'],
      );
      if (placed) return placed;
    }
    return this.placeAmong(all, request, Infinity);
  }

  /** Keeps a run of shards on the segment before, unless that is full or has become a poor place. */
  placeNear(before: Segment | undefined, request: BlockRequest): Placed | undefined {
    if (before?.record.tier !== request.tier || !takesBlocks(before)) return this.place(request);
    const penalty = penaltyOf(before, request);
    const better = this.placeBetter(request, penalty - (penalty % PENALTY.sharesZone));
    const fit = penalty < Infinity;
    return better ?? (fit ? this.allocate(before, request) : undefined) ?? this.place(request);
  }

  /** Somewhere that keeps copies further apart than a place with this penalty, if there is one. */
  private placeBetter(request: BlockRequest, penalty: number): Placed | undefined {
    const { all, zoneCount } = this.candidates(request.tier);
    const unavoidable = zoneCount > 1 ? 0 : PENALTY.sharesZone;
    return penalty > unavoidable ? this.placeAmong(all, request, penalty) : undefined;
  }

  private placeAmong(
    segments: Segment[],
    request: BlockRequest,
    penaltyLimit: number,
  ): Placed | undefined {
    for (let left = segments; ;) {
      const segment = this.choose(left, request, penaltyLimit);
      if (!segment) return undefined;
      const placed = this.allocate(segment, request);
      if (placed) return placed;
      left = left.filter((other) => other !== segment);
    }
  }

  private allocate(segment: Segment, { tier, shard, bytes }: BlockRequest): Placed | undefined {
    const handle = this.changeSpace(segment, (allocator) => allocator.allocate(bytes)) ?? -1;
    if (handle < 0) return undefined;
    return { segment, block: { segmentId: segment.id, tier, shard, handle } };
  }

  private choose(
    segments: Segment[],
    request: BlockRequest,
    penaltyLimit: number,
  ): Segment | undefined {
    let best: Segment[] = [];
    let lowest = penaltyLimit;
    for (const segment of segments) {
      const penalty = penaltyOf(segment, request);
      if (penalty >= penaltyLimit || penalty > lowest) continue;
      if (penalty < lowest) best = [segment];
      else best.push(segment);
      lowest = penalty;
    }
    if (best.length <= 1) return best[0];
    const weights = this.weigh(best);
    let draw = this.state.environment.random() * weights.reduce((sum, weight) => sum + weight);
    return best.find((_, i) => (draw -= weights[i]) < 0) ?? best[0];
  }

  /** An empty newcomer would draw nearly every write from a full pool, so its weight is capped. */
  private weigh(segments: Segment[]): number[] {
    const isNew = ({ settlesAtMs }: Segment): boolean => this.state.nowMs < settlesAtMs;
    const weights = segments.map(freeBytesOf);
    if (!segments.some(isNew)) return weights;
    const median = weights.toSorted((a, b) => a - b)[(weights.length - 1) >> 1];
    const cap = NEWCOMER_SHARE * median;
    return weights.map((weight, at) => (isNew(segments[at]) ? Math.min(weight, cap) : weight));
  }

  private candidates(tier: Tier): Candidates {
    let candidates = this.byTier.get(tier);
    if (!candidates) {
      const all = [...this.state.segments.values()].filter(
        (segment) => segment.record.tier === tier && takesBlocks(segment),
      );
      const byHost = new Map<string, Segment[]>();
      for (const segment of all) {
        const { host } = segment.provider.info;
        if (!byHost.get(host)?.push(segment)) byHost.set(host, [segment]);
      }
      const providers = new Set<Provider>(all.map(({ provider }) => provider));
      const zones = new Set(all.map(({ provider }) => provider.info.zone));
      candidates = { all, byHost, providerCount: providers.size, zoneCount: zones.size };
      this.byTier.set(tier, candidates);
    }
    return candidates;
  }
}

export function takesBlocks(segment: Segment): boolean {
  return segment.presence === 'alive' && !segment.record.draining;
}

function freeBytesOf(segment: Segment): number {
  return segment.allocator?.freeBytes ?? 0;
}

function penaltyOf(segment: Segment, request: BlockRequest): number {
  const { provider } = segment;
  const freeBytes = freeBytesOf(segment);
  if (freeBytes < request.bytes || request.excluded?.includes(segment.id)) return Infinity;
  let penalty = 0;
  for (const other of request.others) {
    if (other.provider === provider) {
      if (other.record.tier === request.tier) return Infinity;
      penalty |= PENALTY.sharesProvider;
    }
    // A copy that is on its way out is no reason to keep away from its host.
    if (!takesBlocks(other)) continue;
    if (other.provider.info.host === provider.info.host) penalty |= PENALTY.sharesHost;
    if (other.provider.info.zone === provider.info.zone) penalty |= PENALTY.sharesZone;
  }
  if (provider.suspect || segment.diskFault || request.avoid.includes(segment.id))
    penalty |= PENALTY.failing;
  if (freeBytes < request.runBytes) penalty |= PENALTY.splitsRun;
  if (request.spreadFrom.includes(segment)) penalty |= PENALTY.repeatsStripe;
  if (provider.info.host !== request.writerHost) penalty |= PENALTY.awayFromWriter;
  return penalty;
}
