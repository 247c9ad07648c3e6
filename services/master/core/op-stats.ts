import {
  ProviderState,
  type ProviderStats,
  type StatsResponse,
} from '../../../packages/protocol/messages';
import type { Cluster, Provider } from './cluster';

export function stats(cluster: Cluster): StatsResponse {
  const providers = [...cluster.providers.values()].map(describeProvider);
  return {
    leader: cluster.settings.address,
    objects: cluster.metadata.index.size,
    underReplicated: 0,
    dirty: 0,
    providers: providers.sort((a, b) => (a.name < b.name ? -1 : 1)),
    clients: [...cluster.sessions.values()].filter(({ provider }) => !provider).length,
    quarantinedBytes: cluster.fences.quarantinedBytes,
  };
}

function describeProvider({ info, quiet, segments }: Provider): ProviderStats {
  return {
    name: info.name,
    host: info.host,
    zone: info.zone,
    state: quiet ? ProviderState.PROVIDER_STATE_QUIET : ProviderState.PROVIDER_STATE_ALIVE,
    segments: [...segments].map(({ id, record, allocator }) => ({
      id,
      tier: record.tier,
      sizeBytes: record.sizeBytes,
      usedBytes: allocator?.usedBytes ?? 0,
    })),
  };
}
