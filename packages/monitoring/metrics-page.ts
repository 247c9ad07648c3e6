// Serves declared metrics, and the process's own, in Prometheus's text format. The state is read in one
// step and written out a slice to a turn of the event loop; scrapes that overlap share the work.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { collectDefaultMetrics, Registry, type Gauge } from 'prom-client';
import type { Metric } from './metric';
import type { Reply, Route } from './route';

/** Gauges named like counters, which promtool rejects. Each is the sum of another metric. */
const MISNAMED = ['handles', 'requests', 'resources'].map((what) => `nodejs_active_${what}_total`);

const SERIES_PER_TURN = 250;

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
    const parts: string[] = [];
    for (const metric of metrics) parts.push(await write(metric, seriesOf(metric, state)));
    parts.push(await ofProcess.metrics());
    return { type: ofProcess.contentType, body: Buffer.from(parts.join('\n\n')) };
  };
  let rendering: Promise<Reply> | undefined;
  return () => (rendering ??= render().finally(() => (rendering = undefined)));
}

async function write({ name, help, type }: Metric<never>, series: Series[]): Promise<string> {
  let values: Series[] = [];
  const registry = new Registry();
  // prom-client's own classes count for themselves, and cannot be given a histogram's buckets.
  const get = () => Promise.resolve({ name, help, type, values });
  registry.registerMetric({ name, get } as unknown as Gauge);
  const heading = await registry.getSingleMetricAsString(name);
  let text = heading;
  for (let at = 0; at < series.length; at += SERIES_PER_TURN) {
    await nextTurn();
    values = series.slice(at, at + SERIES_PER_TURN);
    text += (await registry.getSingleMetricAsString(name)).slice(heading.length);
  }
  return text;
}

function seriesOf<State>(metric: Metric<State>, state: State): Series[] {
  const named = (values: readonly string[]): Series['labels'] => {
    const labels: Series['labels'] = {};
    metric.labels?.forEach((label, at) => (labels[label] = values[at]));
    return labels;
  };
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
