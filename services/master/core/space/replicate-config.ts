// Whether the cluster can give what a ReplicateConfig asks. There is no silent best effort.

import { MAX_REPLICAS } from '../../../../packages/protocol/limits';
import { FlushMode, Tier, type ReplicateConfig } from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { formatSize } from '../../../../packages/runtime/sizes';
import { CACHE_TIERS, tierName, type CacheTier } from '../index/blocks';
import { replicasOf, type StoredObject } from '../index/stored-object';
import { isClean } from '../state/backing-state';
import type { State } from '../state/state';
import type { Fences } from './fences';
import type { Placement } from './placement';

export function checkConfig(
  { settings }: State,
  config: ReplicateConfig | undefined,
): ReplicateConfig {
  if (!config) throw new TorteError('INVALID', 'the operation has no replica configuration');
  if (!(config.flush in FlushMode))
    throw new TorteError('INVALID', `${config.flush} is not a flush mode`);
  const flushes = config.flush !== FlushMode.FLUSH_MODE_UNSPECIFIED;
  if (flushes && !settings.backingUrl) {
    throw new TorteError(
      'UNSUPPORTED',
      "this Master has no backing store to flush to: start it with --backing, or use flush 'none'",
    );
  }
  if (config.dramReplicas + config.nvmeofReplicas === 0 && !flushes) {
    throw new TorteError(
      'INVALID',
      'an object with no replicas and no flush would be stored nowhere: ask for at least one copy',
    );
  }
  return config;
}

/** An object that asks for no cached copies has one all the same, until it has been flushed. */
export function withOneCopy(config: ReplicateConfig, tier: CacheTier): ReplicateConfig {
  if (config.dramReplicas + config.nvmeofReplicas > 0) return config;
  return { ...config, [tier === Tier.TIER_DRAM ? 'dramReplicas' : 'nvmeofReplicas']: 1 };
}

export function checkProviders(state: State, placement: Placement, config: ReplicateConfig): void {
  for (const tier of CACHE_TIERS) {
    const error = tooFewProviders(state, placement, config, tier);
    if (error) throw error;
    if (replicasOf(config, tier) > MAX_REPLICAS) {
      throw new TorteError('INVALID', `a tier holds at most ${MAX_REPLICAS} replicas of an object`);
    }
  }
}

/** Why `bytes` could not be placed in the tier. */
export function noRoomError(
  state: State,
  placement: Placement,
  fences: Fences,
  config: ReplicateConfig,
  tier: CacheTier,
  bytes: number,
): TorteError {
  const { freeBytes, sizeBytes } = placement.room(tier);
  const roomOnItsWay = !fences.idle || state.metadata.retired.size > 0;
  return (
    tooFewProviders(state, placement, config, tier) ??
    new (roomOnItsWay ? TransientError : TorteError)(
      'FULL',
      `the pool is full: ${formatSize(freeBytes)} of its ${formatSize(sizeBytes)} of ` +
        `${tierName(tier)} is free, with no room for every copy of ${formatSize(bytes)} more; ` +
        'delete objects or add providers',
    )
  );
}

function tooFewProviders(
  state: State,
  placement: Placement,
  config: ReplicateConfig,
  tier: CacheTier,
): TorteError | undefined {
  const wanted = replicasOf(config, tier);
  const usable = placement.providerCount(tier);
  if (wanted <= usable) return undefined;
  const expected = [...state.providers.values()].filter(({ segments }) =>
    [...segments].some(
      ({ record, presence }) => record.tier === tier && presence !== 'lost' && !record.draining,
    ),
  );
  const need = wanted === 1 ? 'replica needs a provider' : 'replicas need a provider each';
  const flag = tier === Tier.TIER_DRAM ? '--memory' : '--disk';
  return new (wanted <= expected.length ? TransientError : TorteError)(
    'NOT_ENOUGH_PROVIDERS',
    `${wanted} ${tierName(tier)} ${need}, and ${usable} can take one: ` +
      `start more with \`torte provider ${flag}\`, or ask for fewer`,
  );
}

/** The copies that an object should have now, which differ from its configuration while it is demoted or dirty. */
export function wantedCopies(placement: Placement, object: StoredObject): ReplicateConfig {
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
