// The leader's gauges, in the page's terms.

import { ProviderState, Tier, type ProviderStats } from '../../../packages/protocol/messages';
import type { Gauges } from '../core/gauges';
import type { ClusterView, ProviderStateName, ProviderView, Sample, Space } from './page/api';
import { problems } from './problems';

const STATE_NAMES: Partial<Record<ProviderState, ProviderStateName>> = {
  [ProviderState.PROVIDER_STATE_QUIET]: 'quiet',
  [ProviderState.PROVIDER_STATE_LOST]: 'lost',
  [ProviderState.PROVIDER_STATE_DRAINING]: 'draining',
  [ProviderState.PROVIDER_STATE_DRAINED]: 'drained',
};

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

function providerView({ name, host, zone, state, segments }: ProviderStats): ProviderView {
  const space = (tier: Tier): Space => {
    const own = segments.filter((segment) => segment.tier === tier);
    return {
      sizeBytes: own.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      usedBytes: own.reduce((sum, { usedBytes }) => sum + usedBytes, 0),
    };
  };
  return {
    ...{ name, host, zone, state: STATE_NAMES[state] ?? 'alive' },
    dram: space(Tier.TIER_DRAM),
    ssd: space(Tier.TIER_SSD),
  };
}
