// Compares the copies that an object has with those that it should have. Copies on a quiet provider
// are still counted on, so that a short absence moves nothing. No copy is surplus until every shard
// has all that it should on providers that answer: new copies are complete before old ones go.

import { Tier, type ReplicateConfig } from '../../../packages/protocol/messages';
import { isClean } from './backing-state';
import { CACHE_TIERS, type Block, type CacheTier } from './blocks';
import type { Cluster, Segment } from './cluster';
import { withOneCopy } from './replicate-config';
import { copiesByShard, replicasOf, type StoredObject } from './stored-object';

export interface Gap {
  tier: CacheTier;
  shard: number;
  /** How many more copies it needs. */
  count: number;
}

export interface Assessment {
  gaps: Gap[];
  /** Blocks to drop, those of forgotten segments among them. */
  surplus: Block[];
  /** Every shard has all its copies on segments that answer and will stay. */
  satisfied: boolean;
  /** Some shard has too few copies that answer. */
  underReplicated: boolean;
  /** Some gap is there only because a segment is draining. */
  draining: boolean;
  /** The fewest copies that answer, of any shard with a gap. */
  fewestCopies: number;
}

export function wantedCopies({ placement }: Cluster, object: StoredObject): ReplicateConfig {
  const { config, blocks } = object;
  if (object.demoted) {
    // It keeps the redundancy that it had in DRAM, as far as there are providers for that.
    const moved = Math.min(config.dramReplicas, placement.providerCount(Tier.TIER_SSD));
    return {
      ...config,
      dramReplicas: 0,
      nvmeofReplicas: Math.max(1, moved, config.nvmeofReplicas),
    };
  }
  return isClean(object) ? config : withOneCopy(config, blocks.at(0)?.tier ?? CACHE_TIERS[0]);
}

export function assess(cluster: Cluster, object: StoredObject): Assessment {
  const { segments } = cluster;
  const found: Assessment = {
    gaps: [],
    surplus: object.blocks.filter(({ segmentId }) => !segments.has(segmentId)),
    satisfied: true,
    underReplicated: false,
    draining: false,
    fewestCopies: Infinity,
  };
  const spare: Block[] = [];
  const copiesWanted = wantedCopies(cluster, object);
  for (const tier of CACHE_TIERS) {
    const wanted = replicasOf(copiesWanted, tier);
    if (wanted === 0) {
      for (const block of object.blocks) {
        if (block.tier === tier && segments.has(block.segmentId)) spare.push(block);
      }
      continue;
    }
    copiesByShard(object, tier).forEach((blocks, shard) => {
      const copies = blocks.flatMap((block) => {
        const segment = segments.get(block.segmentId);
        return segment ? [{ block, segment }] : [];
      });
      const alive = copies.filter(({ segment }) => segment.presence === 'alive');
      // A new leader takes every provider for alive, but gives up no copy for one it has not heard.
      const firm = alive.filter(
        ({ segment }) => segment.provider.member && !segment.record.draining,
      );
      const counted = copies.filter(
        ({ segment }) => segment.presence !== 'lost' && !segment.record.draining,
      );
      if (alive.length < wanted) found.underReplicated = true;
      if (firm.length < wanted) found.satisfied = false;
      if (counted.length < wanted) {
        found.gaps.push({ tier, shard, count: wanted - counted.length });
        found.fewestCopies = Math.min(found.fewestCopies, alive.length);
        found.draining ||= alive.some(({ segment }) => segment.record.draining);
      }
      if (firm.length < wanted || copies.length === wanted) return;
      const kept = mostApart(firm, wanted);
      for (const copy of copies) {
        if (copy.segment.record.draining) found.surplus.push(copy.block);
        else if (firm.includes(copy) && !kept.includes(copy)) spare.push(copy.block);
      }
    });
  }
  // An object that is to live only in the backing store keeps all its copies until it is there.
  const awaitsFlush = copiesWanted !== object.config && !object.demoted;
  if (found.satisfied && !awaitsFlush) found.surplus = found.surplus.concat(spare);
  return found;
}

/** Prefers copies in different zones, then on different hosts, then the older. */
function mostApart<T extends { segment: Segment }>(copies: readonly T[], count: number): T[] {
  const kept: T[] = [];
  const closeness = ({ segment: { provider } }: T): number =>
    (kept.some(({ segment }) => segment.provider.info.host === provider.info.host) ? 2 : 0) +
    (kept.some(({ segment }) => segment.provider.info.zone === provider.info.zone) ? 1 : 0);
  while (kept.length < count) {
    const left = copies.filter((copy) => !kept.includes(copy));
    kept.push(left.reduce((best, copy) => (closeness(copy) < closeness(best) ? copy : best)));
  }
  return kept;
}
