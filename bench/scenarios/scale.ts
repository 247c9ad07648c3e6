// `torte bench scale`: what each event costs the Master, in a cluster and in one ten times its size.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { invariant } from '../../packages/runtime/errors';
import { ScaleCluster, type Cost } from './scale-cluster';
import { formatTable, type Column } from '../harness/table';

type Row = Cost & { event: string; members: number };

/** `members` is the number of providers, and also of clients. */
export async function populate(
  members: number,
  objects: number,
  signal?: AbortSignal,
): Promise<ScaleCluster> {
  const cluster = new ScaleCluster();
  const repeat = async (times: number, action: () => void): Promise<void> => {
    for (let n = 0; n < times; n++) {
      action();
      if (n % 100 === 0) await nextTurn(undefined, { signal });
    }
  };
  await repeat(members, () => cluster.joinProvider());
  await repeat(members, () => cluster.joinClient());
  await repeat(objects, () => cluster.put());
  return cluster;
}

export function measureEvents(cluster: ScaleCluster, times: number): Record<string, Cost> {
  const costs = {
    heartbeat: cluster.measure(10 * times, () => cluster.heartbeat()),
    'idle tick': cluster.measure(times, () => cluster.tick()),
    put: cluster.measure(times, () => cluster.put()),
    "a provider's loss": cluster.measure(1, () => cluster.loseProvider()),
    'a client joins': cluster.measure(5, () => cluster.joinClient()),
    'a provider joins': cluster.measure(5, () => cluster.joinProvider()),
  };
  const { underReplicated, copiedBytes } = cluster.core.stats();
  invariant(underReplicated === 0 && copiedBytes > 0, 'the lost copies were made again');
  return costs;
}

export async function benchScale(
  { objects = 100_000 }: { objects?: number },
  signal: AbortSignal,
): Promise<{ report: object; text: string }> {
  const rows: Row[] = [];
  for (const members of [100, 1000]) {
    const costs = measureEvents(await populate(members, objects, signal), 2000);
    rows.push(...Object.entries(costs).map(([event, cost]) => ({ event, members, ...cost })));
  }
  rows.sort((a, b) => a.event.localeCompare(b.event));
  const columns: Column<Row>[] = [
    { heading: 'event', cell: ({ event }) => event, text: true },
    { heading: 'providers + clients', cell: ({ members }) => `${members} + ${members}` },
    { heading: 'CPU µs', cell: ({ ms }) => (ms * 1000).toFixed(1) },
    { heading: 'longest step ms', cell: ({ longestStepMs }) => longestStepMs.toFixed(2) },
    ...(['records', 'messages', 'descriptors', 'slices'] as const).map((heading) => ({
      heading,
      cell: (row: Row) => row[heading].toFixed(0),
    })),
  ];
  const text = `The Master's core with ${objects} objects\n\n${formatTable(columns, rows)}`;
  return { report: { version: 1, objects, rows }, text };
}
