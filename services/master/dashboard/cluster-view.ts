// Builds the dashboard's view of the cluster from the leader's gauges.

import { PROVIDER_STATE_NAMES } from '../../../packages/protocol/enum-names';
import { Tier, type ProviderStats } from '../../../packages/protocol/messages';
import type { Gauges } from '../core/ops/gauges';
import type { ClusterView, ProviderView, Sample, Space } from './page/api';
import { problems } from './problems';

export function clusterView(gauges: Gauges, newest: Sample | undefined): ClusterView {
  const { leader, objects, clients, underReplicated, dirty, flushesFailing } = gauges.stats;
  const { quarantinedBytes, badBlocks, scrubbedBytes } = gauges.stats;
  const providers = gauges.stats.providers.map(providerView);
  return {
    ...{ leader, objects, clients, providers, underReplicated, dirty, flushesFailing },
    ...{ quarantinedBytes, badBlocks, scrubbedBytes },
    problems: problems(gauges, providers, newest),
  };
}

function providerView(provider: ProviderStats): ProviderView {
  const { name, host, zone, state, segments } = provider;
  const space = (tier: Tier): Space => {
    const own = segments.filter((segment) => segment.tier === tier);
    return {
      sizeBytes: own.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      usedBytes: own.reduce((sum, { usedBytes }) => sum + usedBytes, 0),
    };
  };
  return {
    ...{ name, host, zone, state: PROVIDER_STATE_NAMES.get(state) ?? 'alive' },
    dram: space(Tier.TIER_DRAM),
    ssd: space(Tier.TIER_SSD),
    problems: provider.problems,
  };
}
