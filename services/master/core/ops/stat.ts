// Describes a key's version and its copies. It pins nothing, and counts as no use of the key.

import {
  BufStatus,
  Tier,
  type BackingObject,
  type ObjectInfo,
  type Result,
  type ShardCopy,
  type Stat,
} from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { restoredObject } from '../backing/restore';
import type { Cluster } from '../cluster';
import type { Block, CacheTier } from '../index/blocks';
import { copiesByShard, replicasOf, shardRange, type StoredObject } from '../index/stored-object';
import { blockBytes, blockOffset } from '../slabs/slab-block';
import type { Member } from '../state/membership';
import { isOffered } from '../state/readable';
import type { State } from '../state/state';
import { withReadThrough } from './read-through';

export function stat(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Stat,
): Result | undefined {
  return withReadThrough(cluster, member, id, [request.key], (unindexed) => ({
    ...result(id),
    object: describeKey(cluster, member, request, unindexed(0)),
  }));
}

function describeKey(
  cluster: Cluster,
  member: Member,
  request: Stat,
  unindexed?: BackingObject,
): ObjectInfo | undefined {
  const found = cluster.expiry.findObject(request.key);
  const object =
    (found && isOffered(cluster.state, member, found) ? found : undefined) ??
    (unindexed && restoredObject(unindexed, unindexed.version, cluster.state.settings));
  if (!object) return undefined;
  const info = describeObject(cluster.state, object);
  if (request.blocks) {
    const round = cluster.copies.roundOf(cluster.state.metadata.index.find(request.key));
    const coming = round?.object.version === object.version ? [...round.blocks] : [];
    info.blocks = object.blocks
      .flatMap((block) =>
        describeBlock(cluster.state, object, block, BufStatus.BUF_STATUS_COMPLETE),
      )
      .concat(
        coming.flatMap((block) =>
          describeBlock(cluster.state, object, block, BufStatus.BUF_STATUS_PARTIAL),
        ),
      )
      .sort((a, b) => a.offset - b.offset || a.tier - b.tier);
  }
  return info;
}

export function describeObject(state: State, object: StoredObject): ObjectInfo {
  const providers = new Set<string>();
  for (const { segmentId } of object.blocks) {
    const segment = state.segments.get(segmentId);
    if (segment?.presence === 'alive') providers.add(segment.provider.info.name);
  }
  return {
    version: object.version,
    size: object.size,
    config: object.config,
    dramReplicated: replicated(state, object, Tier.TIER_DRAM),
    nvmeofReplicated: replicated(state, object, Tier.TIER_SSD),
    providers: [...providers].sort(),
    blocks: [],
    flushedVersion: object.flushedVersion,
    expiresAtMs: object.expiresAtMs,
    unevictable: object.unevictable,
  };
}

function replicated({ segments }: State, object: StoredObject, tier: CacheTier): number {
  if (object.size === 0) return replicasOf(object.config, tier);
  let fewest = Infinity;
  for (const copies of copiesByShard(object, tier)) {
    const alive = copies.filter(({ segmentId }) => segments.get(segmentId)?.presence === 'alive');
    fewest = Math.min(fewest, alive.length);
  }
  return fewest;
}

function describeBlock(
  { segments }: State,
  object: StoredObject,
  block: Block,
  status: BufStatus,
): ShardCopy[] {
  const { segmentId, tier, handle } = block;
  const segment = segments.get(segmentId);
  if (!segment || segment.presence === 'lost') return [];
  const provider = segment.provider.info.name;
  const place = { segmentId, offset: blockOffset(handle), size: blockBytes(handle), status };
  return [{ tier, ...shardRange(object, block), provider, handle: place }];
}
