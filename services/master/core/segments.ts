// Segments come and go here. A segment's uid names its contents and its id names it in this cluster:
// contents that the Master has forgotten come back under a new id, which no old block names.

import { TorteError } from '../../../packages/protocol/errors';
import { quoteKey } from '../../../packages/protocol/keys';
import {
  MAX_SEGMENT_BYTES,
  MAX_SEGMENTS,
  MIN_SEGMENT_BYTES,
} from '../../../packages/protocol/limits';
import {
  Tier,
  type RegisterSegmentRequest,
  type SegmentRecord,
} from '../../../packages/protocol/messages';
import { formatSize } from '../../../packages/protocol/sizes';
import { announceRemoval, announceSegment } from './announcements';
import type { Cluster, Presence, Provider, Segment } from './cluster';
import { SlabAllocator } from './slab-allocator';

const UID_BYTES = 16;

export function registerSegment(
  cluster: Cluster,
  provider: Provider,
  request: RegisterSegmentRequest,
): number {
  checkRequest(request);
  const { uid, tier, sizeBytes } = request;
  const known = [...provider.segments].find(({ record }) => record.uid.equals(uid));
  if (known?.record.tier === tier && known.record.sizeBytes === sizeBytes) return known.id;
  if (known) removeSegment(cluster, known);
  if (cluster.segments.size >= MAX_SEGMENTS) {
    throw new TorteError('FULL', `a cluster may have ${MAX_SEGMENTS} segments`);
  }

  const id = cluster.metadata.cluster.lastSegmentId + 1;
  const record = { id, uid, provider: provider.info.name, tier, sizeBytes };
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
  };
  cluster.segments.set(segment.id, segment);
  provider.segments.add(segment);
  return segment;
}

export function removeSegment(cluster: Cluster, segment: Segment): void {
  cluster.record({ segmentRemoved: segment.id });
  cluster.segments.delete(segment.id);
  segment.provider.segments.delete(segment);
  segment.serving = false;
  updatePresence(cluster, segment);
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

/** Every change of a segment's presence goes through here. */
export function updatePresence(cluster: Cluster, segment: Segment): void {
  const presence: Presence = segment.serving && !segment.provider.quiet ? 'alive' : 'quiet';
  if (presence === segment.presence) return;
  segment.presence = presence;
  cluster.placement.invalidate();
}

function checkRequest({ uid, tier, sizeBytes }: RegisterSegmentRequest): void {
  if (uid.length !== UID_BYTES) {
    throw new TorteError('INVALID', `a segment's uid has ${UID_BYTES} bytes`);
  }
  if (![Tier.TIER_DRAM, Tier.TIER_SSD, Tier.TIER_EXPOSED].includes(tier)) {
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
