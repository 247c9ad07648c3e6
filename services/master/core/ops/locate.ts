// Where a key's bytes are, in an answer whose size does not grow with the object's. It is no read: it
// pins nothing, warms nothing, and counts as neither a hit nor a miss. Unlike `stat`, it also
// describes an object that has been lost.

import { zeros } from '../../../../packages/protocol/session/operation-meter';
import { TorteError } from '../../../../packages/runtime/errors';
import { restoredObject } from '../backing/restore';
import type { Cluster } from '../cluster';
import { CACHE_TIERS, type CacheTier } from '../index/blocks';
import { replicasOf, shardBytesOf, type StoredObject } from '../index/stored-object';
import { hasBackingCopy, isBacked } from '../state/backing-state';
import type { Presence } from '../state/membership';
import { isCached, isCovered, objectAt } from '../state/readable';
import type { State } from '../state/state';

export const MAX_COLUMNS = 256;
export const MAX_HOLDERS = 32;

export interface Located extends Pick<
  StoredObject,
  'version' | 'size' | 'config' | 'expiresAtMs' | 'unevictable'
> {
  state: 'cached' | 'empty' | 'unreachable' | 'backing' | 'stale' | 'lost';
  backed: boolean;
  tiers: TierMap[];
}

/** A tier's shards, in columns of `shardsPerColumn` neighbours. */
interface TierMap {
  tier: CacheTier;
  shardBytes: number;
  shards: number;
  shardsPerColumn: number;
  wantedCopies: number;
  fewestCopies: number[];
  holders: Holding[];
  otherHolders: number;
}

interface Holding {
  provider: string;
  presence: Presence;
  bytes: number;
  shards: number[];
}

/** Under --read-through it may answer in a later event. Undefined is for a missing key. */
export function locate(
  cluster: Cluster,
  key: Buffer,
  answer: (located: Located | undefined | TorteError) => void,
): void {
  const object = objectAt(cluster.state, cluster.expiry.currentSlot(key));
  if (object && !(object.foreign && !isCached(cluster.state, object))) {
    return answer(object.tombstone ? undefined : describe(cluster.state, object));
  }
  if (!cluster.state.settings.readThrough) return answer(undefined);
  cluster.probes.ask(key, (found) => {
    if (!found || found instanceof TorteError) return answer(found);
    const unindexed = restoredObject(found, found.version, cluster.state.settings);
    answer({ ...describe(cluster.state, unindexed), state: 'backing' });
  });
}

function describe(state: State, object: StoredObject): Located {
  const { version, size, config, expiresAtMs, unevictable } = object;
  const whereabouts = stateOf(state, object);
  const isDrawn = (tier: CacheTier): boolean =>
    object.blocks.some((block) => block.tier === tier) ||
    (whereabouts === 'cached' && !object.demoted && replicasOf(config, tier) > 0);
  const tiers = CACHE_TIERS.filter(isDrawn).map((tier) => mapTier(state, object, tier));
  return {
    state: whereabouts,
    version,
    size,
    config,
    expiresAtMs,
    unevictable,
    backed: isBacked(object) || object.foreign,
    tiers,
  };
}

function stateOf(state: State, object: StoredObject): Located['state'] {
  if (object.size === 0) return 'empty';
  if (isCovered(state, object, ({ presence }) => presence === 'alive')) return 'cached';
  if (isBacked(object)) return 'backing';
  if (isCached(state, object)) return 'unreachable';
  return hasBackingCopy(object) ? 'stale' : 'lost';
}

function mapTier({ segments }: State, object: StoredObject, tier: CacheTier): TierMap {
  const shardBytes = shardBytesOf(object, tier);
  const shards = Math.ceil(object.size / shardBytes);
  const shardsPerColumn = Math.ceil(shards / MAX_COLUMNS);
  const columns = Math.ceil(shards / shardsPerColumn);
  const liveCopies = new Uint8Array(shards);
  const holdings = new Map<string, Holding>();
  const bySegment = new Map<number, Holding>();
  const holdingOf = (segmentId: number): Holding | undefined => {
    const segment = segments.get(segmentId);
    if (!segment) return undefined;
    const { presence } = segment;
    const provider = segment.provider.info.name;
    // A provider that came back empty may have live segments beside its lost ones.
    const id = `${presence} ${provider}`;
    const holding = holdings.get(id) ?? { provider, presence, bytes: 0, shards: zeros(columns) };
    holdings.set(id, holding);
    bySegment.set(segmentId, holding);
    return holding;
  };
  for (const block of object.blocks) {
    if (block.tier !== tier) continue;
    const holding = bySegment.get(block.segmentId) ?? holdingOf(block.segmentId);
    if (!holding) continue;
    holding.bytes += Math.min(shardBytes, object.size - block.shard * shardBytes);
    holding.shards[Math.floor(block.shard / shardsPerColumn)]++;
    if (holding.presence === 'alive') liveCopies[block.shard]++;
  }
  const fewestCopies = Array.from({ length: columns }, (_, column) =>
    liveCopies
      .subarray(column * shardsPerColumn, (column + 1) * shardsPerColumn)
      .reduce((a, b) => Math.min(a, b)),
  );
  const firstColumn = (holding: Holding): number => holding.shards.findIndex((held) => held > 0);
  const holders = [...holdings.values()]
    .sort((a, b) => b.bytes - a.bytes)
    .slice(0, MAX_HOLDERS)
    .sort((a, b) => firstColumn(a) - firstColumn(b) || (a.provider < b.provider ? -1 : 1));
  return {
    ...{ tier, shardBytes, shards, shardsPerColumn, fewestCopies, holders },
    wantedCopies: replicasOf(object.config, tier),
    otherHolders: holdings.size - holders.length,
  };
}
