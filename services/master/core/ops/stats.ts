// The cluster's totals and its providers, from counts that are kept as things change: no object is
// visited.

import {
  ProviderState,
  Tier,
  type ProviderStats,
  type StatsResponse,
} from '../../../../packages/protocol/messages';
import type { Cluster } from '../cluster';
import { problemsOf } from '../members/path-problems';
import { spareBytes } from '../space/grants';
import type { Provider } from '../state/membership';
import { listReports } from '../stats/transport-reports';

export function stats(cluster: Cluster): StatsResponse {
  const spare = spareBytes(cluster.state);
  const providers = [...cluster.state.providers.values()].map((each) =>
    describeProvider(each, spare),
  );
  return {
    leader: cluster.state.settings.address,
    objects: cluster.state.metadata.index.size - cluster.health.unreadable.size,
    underReplicated: cluster.health.underReplicated.size,
    dirty: cluster.backlog.dirty.size,
    flushesFailing: cluster.backlog.failingCount,
    cache: { ...cluster.state.cacheStats },
    flushError: cluster.backlog.error,
    providers: providers.sort((a, b) => (a.name < b.name ? -1 : 1)),
    clients: [...cluster.state.sessions.values()].filter(({ provider }) => !provider).length,
    quarantinedBytes: cluster.fences.quarantinedBytes(),
    quarantine: cluster.fences.list(),
    transports: listReports(cluster.state),
    copiedBytes: cluster.copies.copiedBytes,
    scrubbedBytes: cluster.scrub.scrubbedBytes,
    badBlocks: cluster.scrub.badBlocks,
  };
}

function describeProvider(provider: Provider, spare: Map<number, number>): ProviderStats {
  const { info, segments } = provider;
  return {
    name: info.name,
    host: info.host,
    zone: info.zone,
    state: stateOf(provider),
    problems: problemsOf(provider),
    segments: [...segments]
      .filter(({ record }) => record.tier !== Tier.TIER_STAGING)
      .map(({ id, record, allocator }) => ({
        id,
        tier: record.tier,
        sizeBytes: record.sizeBytes,
        usedBytes: (allocator?.usedBytes ?? 0) - (spare.get(id) ?? 0),
      })),
  };
}

function stateOf({ quiet, segments }: Provider): ProviderState {
  const all = [...segments];
  if (quiet) {
    const lost = all.length > 0 && all.every(({ presence }) => presence === 'lost');
    return lost ? ProviderState.PROVIDER_STATE_LOST : ProviderState.PROVIDER_STATE_QUIET;
  }
  const draining = all.filter(({ record }) => record.draining);
  if (draining.length === 0) return ProviderState.PROVIDER_STATE_ALIVE;
  const empty = draining.every(({ allocator }) => allocator?.usedBytes === 0);
  return empty ? ProviderState.PROVIDER_STATE_DRAINED : ProviderState.PROVIDER_STATE_DRAINING;
}
