// Whether the cluster can give what a ReplicateConfig asks. There is no silent best effort.

import { TorteError, TransientError } from '../../../packages/protocol/errors';
import { MAX_REPLICAS } from '../../../packages/protocol/limits';
import { FlushMode, Tier, type ReplicateConfig } from '../../../packages/protocol/messages';
import { CACHE_TIERS, tierName } from './blocks';
import type { Cluster } from './cluster';
import { replicasOf } from './stored-object';

export function checkConfig(config: ReplicateConfig | undefined): ReplicateConfig {
  if (!config) throw new TorteError('INVALID', 'the operation has no replica configuration');
  if (config.flush !== FlushMode.FLUSH_MODE_UNSPECIFIED) {
    throw new TorteError('UNSUPPORTED', "this Master has no backing store: use flush 'none'");
  }
  if (config.dramReplicas + config.nvmeofReplicas === 0) {
    throw new TorteError(
      'INVALID',
      'an object with no replicas and no flush would be stored nowhere: ask for at least one copy',
    );
  }
  return config;
}

export function checkProviders(cluster: Cluster, config: ReplicateConfig): void {
  for (const tier of CACHE_TIERS) {
    const wanted = replicasOf(config, tier);
    const usable = cluster.placement.providerCount(tier);
    if (wanted <= usable) {
      if (wanted <= MAX_REPLICAS) continue;
      throw new TorteError('INVALID', `a tier holds at most ${MAX_REPLICAS} replicas of an object`);
    }
    const known = [...cluster.providers.values()].filter(({ segments }) =>
      [...segments].some(({ record }) => record.tier === tier),
    ).length;
    const flag = tier === Tier.TIER_DRAM ? '--memory' : '--disk';
    throw new (wanted <= known ? TransientError : TorteError)(
      'NOT_ENOUGH_PROVIDERS',
      `${wanted} ${tierName(tier)} ${wanted === 1 ? 'replica needs a provider' : 'replicas need a provider each'}` +
        `, and ${usable} can take one: start more with \`torte provider ${flag}\`, or ask for fewer`,
    );
  }
}
