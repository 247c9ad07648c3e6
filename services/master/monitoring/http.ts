// A Master's HTTP port. It opens before the journal is read, and answers whoever leads.

import type { HttpServer } from '../../../packages/monitoring/http-server';
import { within } from '../../../packages/monitoring/metric';
import { verdict } from '../../../packages/monitoring/route';
import { serveMonitoring, type MonitoringOptions } from '../../../packages/monitoring/serve';
import { openDashboard } from '../dashboard/routes';
import type { LeaderGauges } from '../leader';
import { COUNTED_METRICS, type Counted } from './metrics-counted';
import { LEADER_METRICS } from './metrics-leader';
import type { MasterMonitor } from './monitor';

type State = [Counted, LeaderGauges | undefined];

export async function serveMasterHttp(
  options: MonitoringOptions,
  monitor: MasterMonitor,
): Promise<HttpServer> {
  const dashboard = openDashboard(monitor);
  const server = await serveMonitoring<State>(options, {
    role: 'master',
    readiness: () => ({ ready: monitor.isReady, state: monitor.state }),
    metrics: [
      ...within(([counted]: State) => counted, COUNTED_METRICS),
      ...within(([, gauges]: State) => gauges, LEADER_METRICS),
    ],
    look() {
      const { currentLeader: leader, terms } = monitor;
      return [{ ...monitor.counters(), leads: leader !== undefined, terms }, leader?.gauges()];
    },
    open: { '/leaderz': () => verdict(monitor.state === 'leading', monitor.state) },
    guarded: dashboard.routes,
  });
  const stopSampling = dashboard.startSampling();
  return {
    ...server,
    close() {
      stopSampling();
      return server.close();
    },
  };
}
