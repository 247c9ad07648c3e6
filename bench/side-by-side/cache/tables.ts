// The figures of the cache case as Markdown.

import { formatSize } from '../../../packages/runtime/sizes';
import { whole } from '../../harness/table';
import { ALL_NAMES, NAMES, type Name } from '../results';
import { conditions, rate, table } from '../tables';
import { addedUs, BUSY_CALLS, labelOf, rateOf, timesOf } from './results';
import type { CacheResults, CallTimes, StageFigures } from './results';
import { BATCH_KEYS, type WorkName } from './workload';

const CALLS = ['put', 'get', 'repeat', 'existsGet'] as const;
const CALL_HEADINGS = ['Put', 'First get', 'Repeat get', 'Exists, then get'];

const count = (value?: number) => (value === undefined ? '-' : whole(value));
const ranks = (times?: CallTimes) => `${count(times?.p50Us)} / ${count(times?.p99Us)}`;
const divide = (value?: number, by?: number) =>
  value === undefined || by === undefined ? undefined : value / by;

export function formatCacheResults(results: CacheResults): string {
  /** A row for each store that did the work, and nothing if none did. */
  const section = (
    title: string,
    work: WorkName,
    headings: string[],
    cells: (stage: StageFigures, name: Name) => string[],
  ): string[] => {
    const rows = results.stages.flatMap((stage) =>
      ALL_NAMES.filter((name) => stage.stores[name]?.[work]).map((name) => [
        labelOf(stage),
        NAMES[name],
        ...cells(stage, name),
      ]),
    );
    return rows.length > 0 ? [`### ${title}`, table(['Size', 'Store', ...headings], rows)] : [];
  };
  return [
    ...conditions(results, `a full pool of ${formatSize(results.poolBytes)}`),
    ...section('Lone calls, p50 / p99 in µs', 'lone', [...CALL_HEADINGS, 'Gets'], (stage, name) => [
      ...CALLS.map((call) => ranks(timesOf(stage, name, 'lone', call))),
      count(timesOf(stage, name, 'lone', 'get')?.samples),
    ]),
    ...section(
      `Exists of ${BATCH_KEYS} keys, in µs`,
      'exists',
      ['p50 / p99', 'Calls'],
      (stage, name) => {
        const times = timesOf(stage, name, 'exists', 'exists');
        return [ranks(times), count(times?.samples)];
      },
    ),
    ...section(`Batches of ${BATCH_KEYS} keys, GB/s`, 'batch', CALL_HEADINGS, (stage, name) =>
      CALLS.map((call) => rate(rateOf(stage, name, 'batch', call))),
    ),
    ...section(
      'Scattered pages, GB/s',
      'scattered',
      ['Put', 'Contiguous put', 'Share', 'First get', 'Contiguous get', 'Share'],
      (stage, name) =>
        (['put', 'get'] as const).flatMap((call) => {
          const scattered = rateOf(stage, name, 'scattered', call);
          const contiguous = rateOf(stage, name, 'contiguous', call);
          return [scattered, contiguous, divide(scattered, contiguous)].map(rate);
        }),
    ),
    ...section(
      'Switch intervals that a busy Python thread adds to a call',
      'busyLone',
      BUSY_CALLS.map(({ label }) => label[0].toUpperCase() + label.slice(1)),
      (stage, name) =>
        BUSY_CALLS.map((call) =>
          rate(divide(addedUs(stage, name, call), results.switchIntervalUs[name])),
        ),
    ),
    '### Objects evicted while measuring',
    table(
      ['Size', 'Rounds', 'Torte, all clients', 'Mooncake'],
      results.stages.map((stage) => [
        labelOf(stage),
        ...[stage.rounds, stage.evictions.torte, stage.evictions.mooncake].map(count),
      ]),
    ),
  ].join('\n\n');
}
