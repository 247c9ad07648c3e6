// Segments come and go here. A segment's uid names its contents and its id names it in this cluster:
// contents that the Master has forgotten come back under a new id, which no old block names.

import { TorteError, TransientError } from '../../../packages/protocol/errors';
import { quoteKey } from '../../../packages/protocol/keys';
import {
  MAX_SEGMENT_BYTES,
  MAX_SEGMENTS,
  MIN_SEGMENT_BYTES,
} from '../../../packages/protocol/limits';
import {
  NvmeofTarget,
  RdmaAccess,
  Tier,
  type RegisterSegmentRequest,
  type SegmentRecord,
} from '../../../packages/protocol/messages';
import { formatSize } from '../../../packages/runtime/sizes';
import { announceRemoval, announceSegment } from './announcements';
import type { Cluster, Presence, Provider, Segment } from './cluster';
import { recallSpares } from './grants';
import { SlabAllocator } from './slab-allocator';

const UID_BYTES = 16;
const MAX_TARGET_BYTES = 2048;
const SETTLING_MS = 60_000;
/** Memory that has been out of reach for a day is not coming back. A disk may, and is kept. */
const FORGET_DRAM_AFTER_MS = 24 * 3600 * 1000;

export function registerSegment(
  cluster: Cluster,
  provider: Provider,
  request: RegisterSegmentRequest,
): number {
  checkRequest(request);
  const { uid, tier, sizeBytes, nvmeof, rdma, sequence } = request;
  if (sequence > 0 && sequence <= provider.latest.registration) {
    throw new TransientError('UNAVAILABLE', 'a later registration has overtaken this one');
  }
  provider.latest.registration = Math.max(provider.latest.registration, sequence);
  const known =
    [...provider.segments].find(({ record }) => record.uid.equals(uid)) ??
    adopt(cluster, provider, request);
  if (known?.record.tier === tier && known.record.sizeBytes === sizeBytes) {
    if (nvmeof ?? known.record.nvmeof ?? rdma ?? known.record.rdma) {
      known.record = { ...known.record, nvmeof, rdma };
      cluster.record({ segment: known.record });
      announceSegment(cluster, known);
    }
    return known.id;
  }
  if (known) removeSegment(cluster, known);
  if (cluster.segments.size >= MAX_SEGMENTS) {
    throw new TorteError('FULL', `a cluster may have ${MAX_SEGMENTS} segments`);
  }

  const id = cluster.metadata.cluster.lastSegmentId + 1;
  const { name } = provider.info;
  const record = { id, uid, provider: name, tier, sizeBytes, draining: false, nvmeof, rdma };
  cluster.record({ cluster: { ...cluster.metadata.cluster, lastSegmentId: id } });
  cluster.record({ segment: record });
  cluster.out.sync('first');
  announceSegment(cluster, trackSegment(cluster, provider, record));
  return id;
}

export function trackSegment(cluster: Cluster, provider: Provider, record: SegmentRecord): Segment {
  const segment: Segment = {
    id: record.id,
    record,
    provider,
    allocator: record.tier === Tier.TIER_EXPOSED ? undefined : new SlabAllocator(record.sizeBytes),
    serving: false,
    presence: 'quiet',
    aliveAtMs: cluster.nowMs,
    settlesAtMs: cluster.nowMs + SETTLING_MS,
  };
  cluster.segments.set(segment.id, segment);
  provider.segments.add(segment);
  return segment;
}

export function removeSegment(cluster: Cluster, segment: Segment): void {
  cluster.record({ segmentRemoved: segment.id });
  cluster.segments.delete(segment.id);
  cluster.evictor.tenants.forgetSegment(segment.id);
  segment.provider.segments.delete(segment);
  // A stream's rotation may still name it.
  segment.presence = 'lost';
  cluster.placement.invalidate();
  if (segment.allocator?.usedBytes) cluster.repair.survey([segment.id]);
  announceRemoval(cluster, segment.id);
}

export function getSegment({ segments }: Cluster, id: number): Segment {
  const segment = segments.get(id);
  if (!segment) throw new TorteError('NOT_FOUND', `there is no segment ${id}`);
  return segment;
}

export function ownSegment(cluster: Cluster, provider: Provider, id: number): Segment {
  const segment = getSegment(cluster, id);
  if (segment.provider === provider) return segment;
  const owner = quoteKey(segment.provider.info.name);
  throw new TorteError('DENIED', `segment ${id} belongs to provider ${owner}`);
}

/** Until it is removed, every change of a segment's presence goes through here. */
export function updatePresence(cluster: Cluster, segment: Segment): void {
  const alive = segment.serving && !segment.provider.quiet;
  if (alive || segment.presence === 'alive') segment.aliveAtMs = cluster.nowMs;
  const overdue = cluster.nowMs - segment.aliveAtMs > cluster.settings.repairAfterMs;
  const presence: Presence = alive ? 'alive' : overdue ? 'lost' : 'quiet';
  if (presence === segment.presence) return;
  if (segment.presence === 'alive' && segment.allocator?.usedBytes) {
    recallSpares(cluster);
    cluster.jobs.push(cluster.keptPins.revokeOn(segment.id));
  }
  segment.presence = presence;
  cluster.placement.invalidate();
  cluster.repair.survey(segment.allocator?.usedBytes ? [segment.id] : []);
  if (presence === 'lost') {
    const fields = { provider: segment.provider.info.name, segment: segment.id };
    cluster.out.log('warn', fields, 'segment is lost: its copies are rebuilt elsewhere');
  }
}

export function watchSegments(cluster: Cluster): void {
  for (const segment of cluster.segments.values()) {
    if (segment.presence === 'alive') continue;
    updatePresence(cluster, segment);
    if (segment.presence !== 'lost' || segment.provider.member?.session !== undefined) continue;
    const stale =
      segment.record.tier !== Tier.TIER_SSD &&
      cluster.nowMs - segment.aliveAtMs > FORGET_DRAM_AFTER_MS;
    if (stale || !segment.allocator?.usedBytes) removeSegment(cluster, segment);
  }
}

export function setDraining(cluster: Cluster, segment: Segment, draining: boolean): void {
  if (segment.record.draining === draining) return;
  segment.record = { ...segment.record, draining };
  segment.setback = undefined;
  if (draining) recallSpares(cluster);
  cluster.record({ segment: segment.record });
  cluster.placement.invalidate();
  cluster.repair.survey([segment.id]);
}

/** A disk keeps its contents when it moves to a provider of another name. */
function adopt(
  cluster: Cluster,
  provider: Provider,
  { uid, tier }: RegisterSegmentRequest,
): Segment | undefined {
  if (tier !== Tier.TIER_SSD) return undefined;
  const segment = [...cluster.segments.values()].find(({ record }) => record.uid.equals(uid));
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
  segment.serving = false;
  segment.record = { ...segment.record, provider: provider.info.name, draining: false };
  cluster.record({ segment: segment.record });
  announceSegment(cluster, segment);
  return segment;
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
