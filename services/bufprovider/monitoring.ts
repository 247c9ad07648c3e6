// A provider's HTTP port. It opens before the memory is filled and stays open through a drain. What its
// segments hold is known to the Master alone, and is in the Master's metrics.

import type { HttpServer } from '../../packages/monitoring/http-server';
import { byKey, type Metric } from '../../packages/monitoring/metric';
import { serveMonitoring, type MonitoringOptions } from '../../packages/monitoring/serve';
import type { Provider, ProviderCondition } from './provider';

export const PROVIDER_METRICS: readonly Metric<ProviderCondition>[] = [
  {
    name: 'torte_provider_info',
    type: 'gauge',
    help: "Always 1. It gives the name under which the Master's metrics have this provider.",
    labels: ['provider', 'zone'],
    read: ({ name, zone }) => [[[name, zone], 1]],
  },
  {
    name: 'torte_provider_connected',
    type: 'gauge',
    help: '1 while it has a session with the leader.',
    read: ({ connected }) => Number(connected),
  },
  {
    name: 'torte_provider_draining',
    type: 'gauge',
    help: '1 once it has been told to stop, and is moving its copies elsewhere.',
    read: ({ state }) => Number(state === 'draining'),
  },
  {
    name: 'torte_provider_segment_bytes',
    type: 'gauge',
    help: 'Space that it lends. The tier is dram or ssd.',
    labels: ['tier'],
    read: ({ segmentBytes }) => byKey(segmentBytes),
  },
  {
    name: 'torte_provider_transferred_bytes_total',
    type: 'counter',
    help: 'Bytes that it has moved itself, to copy, flush or load. What clients move is not in it.',
    labels: ['transport'],
    read: ({ bytesByTransport }) => byKey(bytesByTransport),
  },
  {
    name: 'torte_provider_fallbacks',
    type: 'gauge',
    help: 'Ways in which it uses a slower transport than it should. Its log names them.',
    read: ({ fallbacks }) => fallbacks,
  },
  {
    name: 'torte_provider_flushes_total',
    type: 'counter',
    help: 'Flush jobs that it has run. The outcome is landed, also if nothing was left to do, or failed.',
    labels: ['outcome'],
    read: ({ flushes }) => byKey(flushes),
  },
];

export function serveProviderHttp(
  options: MonitoringOptions,
  provider: Provider,
): Promise<HttpServer> {
  return serveMonitoring(options, {
    role: 'provider',
    readiness: () => ({ ready: provider.state === 'serving', state: provider.state }),
    metrics: PROVIDER_METRICS,
    look: () => provider.condition(),
  });
}
