// Compares the copies that an object has with those that it should have. Copies on a quiet provider
// are still counted on, so that a short absence moves nothing. No copy is surplus until every shard
// has all that it should on providers that answer: new copies are complete before old ones go.

import { CACHE_TIERS, type Block, type CacheTier } from '../index/blocks';
import { copiesByShard, replicasOf, type StoredObject } from '../index/stored-object';
import type { Placement } from '../space/placement';
import { wantedCopies } from '../space/replicate-config';
import type { Segment } from '../state/membership';
import type { State } from '../state/state';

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

export function assess(state: State, placement: Placement, object: StoredObject): Assessment {
  const { segments } = state;
  const found: Assessment = {
    gaps: [],
    surplus: object.blocks.filter(({ segmentId }) => !segments.has(segmentId)),
    satisfied: true,
    underReplicated: false,
    draining: false,
    fewestCopies: Infinity,
  };
  const spare: Block[] = [];
  const copiesWanted = wantedCopies(placement, object);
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
      // A second copy that no other host can reach is no second copy.
      const isCutOff = ({ provider }: Segment): boolean => wanted > 1 && provider.isolated === true;
      const alive = copies.filter(
        ({ segment }) => segment.presence === 'alive' && !isCutOff(segment),
      );
      // A new leader takes every provider for alive, but gives up no copy for one it has not heard.
      const staying = alive.filter(
        ({ segment }) => segment.provider.member && !segment.record.draining,
      );
      const counted = copies.filter(
        ({ segment }) =>
          segment.presence !== 'lost' && !segment.record.draining && !isCutOff(segment),
      );
      if (alive.length < wanted) found.underReplicated = true;
      if (staying.length < wanted) found.satisfied = false;
      if (counted.length < wanted) {
        found.gaps.push({ tier, shard, count: wanted - counted.length });
        found.fewestCopies = Math.min(found.fewestCopies, alive.length);
        found.draining ||= alive.some(({ segment }) => segment.record.draining);
      }
      if (staying.length < wanted || copies.length === wanted) return;
      const kept = mostApart(staying, wanted);
      for (const copy of copies) {
        if (copy.segment.record.draining) found.surplus.push(copy.block);
        else if (staying.includes(copy) && !kept.includes(copy)) spare.push(copy.block);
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
