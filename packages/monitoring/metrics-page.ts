// Serves declared metrics, and the process's own, in Prometheus's text format. The state is read in one
// step and written out one metric to a turn of the event loop; scrapes that overlap share the work.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { collectDefaultMetrics, Registry, type Gauge } from 'prom-client';
import type { Metric } from './metric';
import type { Reply, Route } from './route';

/** Gauges named like counters, which promtool rejects. Each is the sum of another metric. */
const MISNAMED = ['handles', 'requests', 'resources'].map((what) => `nodejs_active_${what}_total`);

interface Series {
  metricName?: string;
  labels: Record<string, string | number>;
  value: number;
}

let processRegistry: Registry | undefined;

/** Its observers cannot be stopped, so a process has one however many servers it runs. */
function processMetrics(): Registry {
  if (processRegistry) return processRegistry;
  const register = new Registry();
  collectDefaultMetrics({ register });
  for (const name of MISNAMED) register.removeSingleMetric(name);
  return (processRegistry = register);
}

export function metricsPage<State>(metrics: readonly Metric<State>[], look: () => State): Route {
  const ofProcess = processMetrics();
  const render = async (): Promise<Reply> => {
    const state = look();
    const registry = new Registry();
    const parts: string[] = [];
    for (const metric of metrics) {
      const { name, help, type } = metric;
      // prom-client's own classes count for themselves, and cannot be given a histogram's buckets.
      const get = () => Promise.resolve({ name, help, type, values: seriesOf(metric, state) });
      registry.registerMetric({ name, get } as unknown as Gauge);
      parts.push(await registry.getSingleMetricAsString(name));
      await nextTurn();
    }
    parts.push(await ofProcess.metrics());
    return { type: registry.contentType, body: Buffer.from(parts.join('\n\n')) };
  };
  let rendering: Promise<Reply> | undefined;
  return () => (rendering ??= render().finally(() => (rendering = undefined)));
}

function seriesOf<State>(metric: Metric<State>, state: State): Series[] {
  const named = (values: readonly string[]): Series['labels'] =>
    Object.fromEntries((metric.labels ?? []).map((label, at) => [label, values[at]]));
  if (metric.type !== 'histogram') {
    const samples = metric.read(state);
    if (typeof samples === 'number') return [{ labels: {}, value: samples }];
    return samples.map(([labels, value]) => ({ labels: named(labels), value }));
  }
  return metric.read(state).flatMap(({ labels: values, counts, sum }) => {
    const labels = named(values);
    let total = 0;
    const buckets = counts.map((count, at) => ({
      metricName: `${metric.name}_bucket`,
      labels: { ...labels, le: metric.bounds.at(at) ?? '+Inf' },
      value: (total += count),
    }));
    return [
      ...buckets,
      { metricName: `${metric.name}_sum`, labels, value: sum },
      { metricName: `${metric.name}_count`, labels, value: total },
    ];
  });
}
