// The metrics of the cluster's state, which only the leader reports. Its series grow with
// providers, and never with clients or keys.

import { byKey, type Metric, type Sample } from '../../../packages/monitoring/metric';
import { PROVIDER_STATE_NAMES } from '../../../packages/protocol/enum-names';
import { Tier, type SegmentStats } from '../../../packages/protocol/messages';
import { PATHS } from '../../../packages/protocol/paths';
import type { LeaderGauges } from '../leader';

const TIERS = [
  [Tier.TIER_DRAM, 'dram'],
  [Tier.TIER_SSD, 'ssd'],
] as const;

const gauge = (
  name: string,
  help: string,
  read: (state: LeaderGauges) => number | Sample[],
  labels?: string[],
): Metric<LeaderGauges> => ({ name: `torte_${name}`, type: 'gauge', help, labels, read });

function space(
  name: string,
  help: string,
  bytesOf: (segment: SegmentStats, state: LeaderGauges) => number,
): Metric<LeaderGauges> {
  const read = (state: LeaderGauges): Sample[] =>
    state.stats.providers.flatMap((provider) =>
      TIERS.flatMap(([tier, tierName]): Sample[] => {
        const segments = provider.segments.filter((segment) => segment.tier === tier);
        const bytes = segments.reduce((sum, segment) => sum + bytesOf(segment, state), 0);
        return segments.length > 0 ? [[[provider.name, tierName], bytes]] : [];
      }),
    );
  return gauge(name, help, read, ['provider', 'tier']);
}

export const LEADER_METRICS: readonly Metric<LeaderGauges>[] = [
  gauge('objects', 'Objects that can be read.', ({ stats }) => stats.objects),
  gauge(
    'objects_under_replicated',
    'Objects with fewer copies than asked: the repair backlog.',
    ({ stats }) => stats.underReplicated,
  ),
  gauge(
    'objects_unreadable',
    'Objects that cannot be read until a provider returns.',
    ({ unreadable }) => unreadable,
  ),
  gauge(
    'objects_dirty',
    'Keys that the backing store has yet to catch up with: the flush backlog.',
    ({ stats }) => stats.dirty,
  ),
  gauge('flushes_failing', 'Dirty keys whose last flush failed.', (s) => s.stats.flushesFailing),
  gauge(
    'quarantined_bytes',
    'Space of abandoned writes that waits for their writer to be cut off.',
    ({ stats }) => stats.quarantinedBytes,
  ),
  gauge('clients', 'Clients connected.', ({ stats }) => stats.clients),
  gauge(
    'members_fallen_back',
    'Clients and providers that use a slower transport than they should.',
    ({ membersFallenBack }) => membersFallenBack,
  ),
  gauge(
    'providers',
    'Providers that are alive, quiet, lost, draining or drained.',
    ({ stats }) =>
      [...PROVIDER_STATE_NAMES].map(([state, name]) => [
        [name],
        stats.providers.filter((provider) => provider.state === state).length,
      ]),
    ['state'],
  ),
  gauge(
    'provider_state',
    "1, for each provider's present state.",
    ({ stats }) =>
      stats.providers.map(({ name, zone, state }) => [
        [name, zone, PROVIDER_STATE_NAMES.get(state) ?? ''],
        1,
      ]),
    ['provider', 'zone', 'state'],
  ),
  gauge(
    'provider_path_broken',
    '1 while a path is broken or very slow: clients, providers, master, disk, backing or queue.',
    ({ stats }) =>
      stats.providers.flatMap(({ name, problems }) =>
        PATHS.map((path): Sample => [
          [name, path],
          Number(problems.some((each) => each.path === path)),
        ]),
      ),
    ['provider', 'path'],
  ),
  space('capacity_bytes', 'Space lent. The tier is dram or ssd.', ({ sizeBytes }) => sizeBytes),
  space('used_bytes', 'Space in blocks.', ({ usedBytes }) => usedBytes),
  space(
    'fragmented_bytes',
    'Free space inside slabs, which only blocks of about their size can use.',
    ({ id }, { fragmentedBytes }) => fragmentedBytes.get(id) ?? 0,
  ),
  gauge(
    'journal_room',
    '1 for the room that the journal has: plenty, reserve (writes are refused) or none (so are new members).',
    ({ journalRoom }) => byKey({ plenty: 0, reserve: 0, none: 0, [journalRoom]: 1 }),
    ['room'],
  ),
  gauge(
    'journal_unsynced_groups',
    'Groups of changes that are not yet on stable storage.',
    ({ unsyncedGroups }) => unsyncedGroups,
  ),
];
