// Cuts a range of an object into shards and places every copy. The shards of one stripe stay
// together, so a small object is whole on one provider. A large one takes turns over a few sets of
// providers: enough for their bandwidth, and no more, since each is another way to lose it.

import { MAX_SHARD_BYTES } from '../../../../packages/protocol/limits';
import type { ReplicateConfig } from '../../../../packages/protocol/messages';
import { CACHE_TIERS, type Block, type CacheTier } from '../index/blocks';
import { replicasOf, shardBytesOf } from '../index/stored-object';
import type { Segment } from '../state/membership';
import type { State } from '../state/state';
import type { BlockRequest, Placement } from './placement';

export const STRIPE_BYTES = MAX_SHARD_BYTES;
const STRIPE_WIDTH = 4;

export interface Range {
  offset: number;
  length: number;
  config: ReplicateConfig;
  avoid: readonly number[];
  excluded?: readonly number[];
  writerHost: string;
}

/** For each turn, the segments that its stripe last went to: the DRAM copies, then the SSD ones. */
export type Rotation = Segment[][];

/** Gives the blocks, or else the tier that has no room, having allocated nothing. */
export function stripe(
  state: State,
  placement: Placement,
  range: Range,
  rotation: Rotation,
): Block[] | CacheTier {
  const blocks: Block[] = [];
  const end = range.offset + range.length;
  for (let start = range.offset; start < end; start += STRIPE_BYTES) {
    const turn = (start / STRIPE_BYTES) % STRIPE_WIDTH;
    const spreadFrom =
      rotation.length === 0 ? [] : rotation.flatMap((used, other) => (other === turn ? [] : used));
    const run = { start, end: Math.min(end, start + STRIPE_BYTES), spreadFrom };
    const copies = (rotation[turn] ??= []);
    for (const tier of CACHE_TIERS) {
      if (placeRun(state, placement, range, run, tier, copies, blocks)) continue;
      placement.giveBack(blocks);
      return tier;
    }
  }
  return blocks;
}

function placeRun(
  { settings }: State,
  placement: Placement,
  { config, avoid, excluded, writerHost }: Range,
  { start, end, spreadFrom }: { start: number; end: number; spreadFrom: Segment[] },
  tier: CacheTier,
  copies: Segment[],
  blocks: Block[],
): boolean {
  const shardBytes = shardBytesOf(settings, tier);
  const first = tier === CACHE_TIERS[0] ? 0 : config.dramReplicas;
  const last = first + replicasOf(config, tier);
  for (let offset = start; offset < end && first < last; offset += shardBytes) {
    for (let copy = first; copy < last; copy++) {
      const request: BlockRequest = {
        tier,
        shard: offset / shardBytes,
        bytes: Math.min(shardBytes, end - offset),
        runBytes: end - offset,
        others: copy === 0 ? [] : copies.slice(0, copy),
        spreadFrom,
        avoid,
        excluded,
        writerHost,
      };
      const placed = placement.placeNear(copies.at(copy), request);
      if (!placed) return false;
      copies[copy] = placed.segment;
      blocks.push(placed.block);
    }
  }
  return true;
}
