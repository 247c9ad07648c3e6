// Starts the HTTP port of a Master or a provider. It is imported only when there is one, so that
// nothing else pays for loading prom-client.

import { packageVersion } from '../runtime/package-version';
import { serveHttp, type HttpParts, type HttpServer } from './http-server';
import { byKey, within, type Metric } from './metric';
import { metricsPage } from './metrics-page';
import { verdict, type Routes } from './route';

export interface Monitored<State> {
  role: 'master' | 'provider';
  readiness(): { ready: boolean; state: string };
  metrics: readonly Metric<State>[];
  /** Must give what no later event changes. */
  look(): State;
  open?: Routes;
  guarded?: Routes;
}

export type MonitoringOptions = Omit<HttpParts, 'open' | 'guarded' | 'refused'>;

interface ServerState {
  role: string;
  version: string;
  ready: boolean;
  refused: Record<'grpc' | 'http', number>;
}

export const SERVER_METRICS: readonly Metric<ServerState>[] = [
  {
    name: 'torte_build_info',
    type: 'gauge',
    help: 'Always 1. The role is master or provider.',
    labels: ['version', 'role'],
    read: ({ version, role }) => [[[version, role], 1]],
  },
  {
    name: 'torte_ready',
    type: 'gauge',
    help: '1 while /readyz answers 200.',
    read: ({ ready }) => Number(ready),
  },
  {
    name: 'torte_refused_calls_total',
    type: 'counter',
    help: 'Calls turned away on arrival for their token, role or host name. The entry is grpc or http.',
    labels: ['entry'],
    read: ({ refused }) => byKey(refused),
  },
];

export function serveMonitoring<State>(
  options: MonitoringOptions,
  monitored: Monitored<State>,
): Promise<HttpServer> {
  type Whole = [ServerState, State];
  const [{ role }, version] = [monitored, packageVersion()];
  let refusedHttp = 0;
  const look = (): Whole => {
    const refused = { grpc: options.access.refusedCalls, http: refusedHttp };
    return [{ role, version, ready: monitored.readiness().ready, refused }, monitored.look()];
  };
  const metrics = [
    ...within(([server]: Whole) => server, SERVER_METRICS),
    ...within(([, own]: Whole) => own, monitored.metrics),
  ];
  return serveHttp({
    ...options,
    open: {
      '/healthz': () => verdict(true, 'ok'),
      '/readyz': () => {
        const { ready, state } = monitored.readiness();
        return verdict(ready, state);
      },
      ...monitored.open,
    },
    guarded: { '/metrics': metricsPage(metrics, look), ...monitored.guarded },
    refused: () => refusedHttp++,
  });
}
