// The segments' life cycle: registered, alive, quiet, lost and removed. A segment's uid names its contents,
// and its id names it in this cluster. Contents that the Master has forgotten come back under a new id,
// which no old block names.

import {
  MAX_SEGMENT_BYTES,
  MAX_SEGMENTS,
  MIN_SEGMENT_BYTES,
} from '../../../../packages/protocol/limits';
import {
  NvmeofTarget,
  RdmaAccess,
  Tier,
  type RegisterSegmentRequest,
  type SegmentRecord,
} from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import { formatSize } from '../../../../packages/runtime/sizes';
import type { Residency } from '../cache/residency';
import type { Repair } from '../repair/repair';
import { SlabAllocator } from '../slabs/slab-allocator';
import type { CachedPlans } from '../space/cached-plans';
import { recallSpares } from '../space/grants';
import type { Placement } from '../space/placement';
import { announceRemoval, announceSegment } from '../state/announcements';
import type { Presence, Provider, Segment } from '../state/membership';
import { getSegment, type State } from '../state/state';

const UID_BYTES = 16;
const MAX_TARGET_BYTES = 2048;
const SETTLING_MS = 60_000;
/** Memory that has been out of reach for a day is not coming back. A disk may, and is kept. */
const FORGET_DRAM_AFTER_MS = 24 * 3600 * 1000;

export class SegmentRegistry {
  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly cachedPlans: CachedPlans,
    private readonly residency: Residency,
    private readonly repair: Repair,
  ) {}

  register(provider: Provider, request: RegisterSegmentRequest): number {
    checkRequest(request);
    const { uid, tier, sizeBytes, nvmeof, rdma, sequence } = request;
    if (sequence > 0 && sequence <= provider.latest.registration) {
      throw new TransientError('UNAVAILABLE', 'a later registration has overtaken this one');
    }
    provider.latest.registration = Math.max(provider.latest.registration, sequence);
    const known =
      [...provider.segments].find(({ record }) => record.uid.equals(uid)) ??
      this.adopt(provider, request);
    if (known?.record.tier === tier && known.record.sizeBytes === sizeBytes) {
      if (known.claim === 'disowned') known.claim = 'undeclared';
      if (nvmeof ?? known.record.nvmeof ?? rdma ?? known.record.rdma) {
        known.record = { ...known.record, nvmeof, rdma };
        this.state.record({ segment: known.record });
        announceSegment(this.state, known);
      }
      return known.id;
    }
    if (known) this.remove(known);
    if (this.state.segments.size >= MAX_SEGMENTS) {
      throw new TorteError('FULL', `a cluster may have ${MAX_SEGMENTS} segments`);
    }

    const id = this.state.metadata.cluster.lastSegmentId + 1;
    const { name } = provider.info;
    const record = { id, uid, provider: name, tier, sizeBytes, draining: false, nvmeof, rdma };
    this.state.record({ cluster: { ...this.state.metadata.cluster, lastSegmentId: id } });
    this.state.record({ segment: record });
    this.state.out.sync('first');
    announceSegment(this.state, this.track(provider, record));
    return id;
  }

  track(provider: Provider, record: SegmentRecord): Segment {
    const segment: Segment = {
      id: record.id,
      record,
      provider,
      allocator:
        record.tier === Tier.TIER_EXPOSED ? undefined : new SlabAllocator(record.sizeBytes),
      claim: 'undeclared',
      presence: 'quiet',
      aliveAtMs: this.state.nowMs,
      settlesAtMs: this.state.nowMs + SETTLING_MS,
    };
    this.state.segments.set(segment.id, segment);
    provider.segments.add(segment);
    return segment;
  }

  remove(segment: Segment): void {
    this.state.record({ segmentRemoved: segment.id });
    this.state.segments.delete(segment.id);
    this.residency.tenants.forgetSegment(segment.id);
    segment.provider.segments.delete(segment);
    // A stream's rotation may still name it.
    segment.presence = 'lost';
    this.placement.invalidate();
    if (segment.allocator?.usedBytes) this.repair.scan([segment.id]);
    announceRemoval(this.state, segment.id);
  }

  ownedBy(provider: Provider, id: number): Segment {
    const segment = getSegment(this.state, id);
    if (segment.provider === provider) return segment;
    const owner = quoteKey(segment.provider.info.name);
    throw new TorteError('DENIED', `segment ${id} belongs to provider ${owner}`);
  }

  /** Until it is removed, every change of a segment's presence goes through here. */
  updatePresence(segment: Segment): void {
    const alive =
      segment.claim === 'served' &&
      !segment.provider.quiet &&
      segment.diskFault?.readable !== false;
    if (alive || segment.presence === 'alive') segment.aliveAtMs = this.state.nowMs;
    const overdue = this.state.nowMs - segment.aliveAtMs > this.state.settings.repairAfterMs;
    const presence: Presence = alive ? 'alive' : overdue ? 'lost' : 'quiet';
    if (presence === segment.presence) return;
    if (segment.presence === 'alive' && segment.allocator?.usedBytes) {
      recallSpares(this.state);
      this.state.jobs.push(this.cachedPlans.revokeOn(segment.id));
    }
    segment.presence = presence;
    this.placement.invalidate();
    this.repair.scan(segment.allocator?.usedBytes ? [segment.id] : []);
    if (presence === 'lost') {
      const fields = { provider: segment.provider.info.name, segment: segment.id };
      this.state.out.log('warn', fields, 'segment is lost: its copies are rebuilt elsewhere');
    }
  }

  tick(): void {
    for (const segment of this.state.segments.values()) {
      if (segment.presence === 'alive') continue;
      this.updatePresence(segment);
      const mayBeServed =
        segment.provider.member?.session !== undefined && segment.claim !== 'disowned';
      if (segment.presence !== 'lost' || mayBeServed) continue;
      const stale =
        segment.record.tier !== Tier.TIER_SSD &&
        this.state.nowMs - segment.aliveAtMs > FORGET_DRAM_AFTER_MS;
      if (stale || !segment.allocator?.usedBytes) this.remove(segment);
    }
  }

  setDraining(segment: Segment, draining: boolean): void {
    if (segment.record.draining === draining) return;
    segment.record = { ...segment.record, draining };
    segment.setback = undefined;
    if (draining) recallSpares(this.state);
    this.state.record({ segment: segment.record });
    this.placement.invalidate();
    this.repair.scan([segment.id]);
  }

  /** A disk keeps its contents when it moves to a provider of another name. */
  private adopt(provider: Provider, { uid, tier }: RegisterSegmentRequest): Segment | undefined {
    if (tier !== Tier.TIER_SSD) return undefined;
    const segment = [...this.state.segments.values()].find(({ record }) => record.uid.equals(uid));
    if (!segment) return undefined;
    if (segment.presence === 'alive') {
      const owner = quoteKey(segment.provider.info.name);
      throw new TransientError(
        'CONFLICT',
        `provider ${owner} serves a disk of the same identity: is this a copy of it?`,
      );
    }
    segment.provider.segments.delete(segment);
    provider.segments.add(segment);
    segment.provider = provider;
    segment.claim = 'undeclared';
    segment.record = { ...segment.record, provider: provider.info.name, draining: false };
    this.state.record({ segment: segment.record });
    announceSegment(this.state, segment);
    return segment;
  }
}

function checkRequest({ uid, tier, sizeBytes, nvmeof, rdma }: RegisterSegmentRequest): void {
  if (rdma && RdmaAccess.encode(rdma).finish().length > MAX_TARGET_BYTES) {
    throw new TorteError('INVALID', `a segment's RDMA keys have at most ${MAX_TARGET_BYTES} bytes`);
  }
  if (nvmeof && (tier !== Tier.TIER_SSD || !nvmeof.uid.equals(uid) || nvmeof.port > 65_535)) {
    throw new TorteError('INVALID', "an NVMe-oF target has a port, and its SSD segment's uid");
  }
  if (nvmeof && NvmeofTarget.encode(nvmeof).finish().length > MAX_TARGET_BYTES) {
    throw new TorteError('INVALID', `an NVMe-oF target has at most ${MAX_TARGET_BYTES} bytes`);
  }
  if (uid.length !== UID_BYTES) {
    throw new TorteError('INVALID', `a segment's uid has ${UID_BYTES} bytes`);
  }
  if (![Tier.TIER_DRAM, Tier.TIER_SSD, Tier.TIER_EXPOSED, Tier.TIER_STAGING].includes(tier)) {
    throw new TorteError('INVALID', `${tier} is not a tier`);
  }
  const leastBytes = tier === Tier.TIER_EXPOSED ? 1 : MIN_SEGMENT_BYTES;
  if (sizeBytes < leastBytes || sizeBytes > MAX_SEGMENT_BYTES) {
    throw new TorteError(
      'INVALID',
      `a segment has ${formatSize(leastBytes)} to ${formatSize(MAX_SEGMENT_BYTES)}, ` +
        `not ${formatSize(sizeBytes)}`,
    );
  }
}
