// The metrics that every Master has. They stand still on a standby, so they can be summed over Masters.

import { byKey, type Metric } from '../../../packages/monitoring/metric';
import { LATENCY_BOUNDS_US } from '../../../packages/protocol/session/operation-meter';
import type { Counters } from '../core/stats/counters';

export interface Counted extends Counters {
  leads: boolean;
  terms: number;
}

const total = (name: string, help: string, read: (state: Counted) => number): Metric<Counted> => ({
  name: `torte_${name}_total`,
  type: 'counter',
  help,
  read,
});

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`);

export const COUNTED_METRICS: readonly Metric<Counted>[] = [
  {
    name: 'torte_master_leader',
    type: 'gauge',
    help: '1 while this Master leads.',
    read: ({ leads }) => Number(leads),
  },
  total('master_terms', 'Times that this Master has begun to lead.', ({ terms }) => terms),
  {
    name: 'torte_client_operations_total',
    type: 'counter',
    help: 'Operations that clients have ended. The outcome is OK or an error code, and NOT_FOUND for a miss.',
    labels: ['operation', 'outcome'],
    read: ({ clients }) =>
      Object.entries(clients).flatMap(([operation, { outcomes }]) => byKey(outcomes, operation)),
  },
  {
    name: 'torte_client_operation_duration_seconds',
    type: 'histogram',
    help: "Time from a client's accepting an operation to its end, whatever the outcome.",
    labels: ['operation'],
    bounds: LATENCY_BOUNDS_US.map((us) => us / 1e6),
    read: ({ clients }) =>
      Object.entries(clients).map(([operation, { latency, totalUs }]) => ({
        labels: [operation],
        counts: latency,
        sum: totalUs / 1e6,
      })),
  },
  {
    name: 'torte_client_bytes_total',
    type: 'counter',
    help: 'Bytes of the puts and gets that succeeded, replicas aside.',
    labels: ['operation'],
    read: ({ clients }) => byKey({ put: clients.put.bytes, get: clients.get.bytes }),
  },
  {
    name: 'torte_transport_bytes_total',
    type: 'counter',
    help: 'Bytes moved, replicas included. The member that moved them is a client or a provider.',
    labels: ['member', 'transport'],
    read: ({ transportBytes }) =>
      Object.entries(transportBytes).flatMap(([member, bytes]) => byKey(bytes, member)),
  },
  {
    name: 'torte_master_operations_total',
    type: 'counter',
    help: 'Steps that members asked of the Master, such as lookup, allocate and commit.',
    labels: ['operation'],
    read: ({ operations }) =>
      Object.entries(operations).map(([name, count]) => [[snakeCase(name)], count]),
  },
  {
    name: 'torte_master_failures_total',
    type: 'counter',
    help: 'Steps and joins that the Master refused, including those that a member then retried.',
    labels: ['code'],
    read: ({ failures }) => byKey(failures),
  },
  {
    name: 'torte_cache_hits_total',
    type: 'counter',
    help: 'Reads that found their key, by the slowest tier needed: dram, ssd or backing.',
    labels: ['tier'],
    read: ({ cache }) =>
      byKey({ dram: cache.dramHits, ssd: cache.ssdHits, backing: cache.backingHits }),
  },
  total('cache_misses', 'Reads of a missing key.', ({ cache }) => cache.misses),
  total('cache_evictions', 'Objects evicted to make room.', ({ cache }) => cache.evictions),
  total('cache_demotions', 'Objects moved from DRAM to SSD.', ({ cache }) => cache.demotions),
  total('cache_promotions', 'Objects brought back to DRAM.', ({ cache }) => cache.promotions),
  total('cache_expirations', 'Objects whose time ran out.', ({ cache }) => cache.expirations),
  total(
    'copied_bytes',
    'Bytes copied between segments to repair, drain, replicate or change tier.',
    ({ totals }) => totals.copiedBytes,
  ),
  total('scrubbed_bytes', 'Bytes checked by the scrub.', ({ totals }) => totals.scrubbedBytes),
  total(
    'checksum_failures',
    'Copies that a reader reported for failing their checksum.',
    ({ totals }) => totals.checksumFailures,
  ),
  total(
    'bad_blocks',
    'Copies that their provider found bad, in the scrub or after a report.',
    ({ totals }) => totals.badBlocks,
  ),
];
