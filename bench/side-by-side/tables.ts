// The results as Markdown: the figures, which go into the performance page, and the scorecard of
// targets, which is only printed.

import { TorteError } from '../../packages/runtime/errors';
import { formatSize } from '../../packages/runtime/sizes';
import { whole } from '../harness/table';
import { EXISTS_BATCH } from './measured-store';
import { ALL_NAMES, NAMES, type Conditions, type Operation, type Results } from './results';
import { estimateMooncake, rateOf, type Verdict } from './targets';

const OPERATIONS: Operation[] = ['put', 'get', 'repeat'];
const MAX_REASON_CHARS = 300;

export const rate = (value?: number) => value?.toFixed(2) ?? '-';

export function table(headings: string[], rows: string[][]): string {
  return [headings, headings.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

export function conditions(results: Conditions, setting: string): string[] {
  const { cpu, cores, kernel, node } = results.machine;
  const releases = ALL_NAMES.filter((name) => results.releases[name]).map(
    (name) => `${NAMES[name].split(',')[0]} ${results.releases[name]}`,
  );
  const notes = ALL_NAMES.flatMap((name) => {
    const reason = results.absent[name]?.replace(/[\s`]+/g, ' ').slice(-MAX_REASON_CHARS);
    if (reason === undefined) return [];
    return `${NAMES[name]} is missing below: \`${reason}\`.`;
  });
  return [
    `Measured on ${results.date}: ${cpu}, ${cores} cores, Linux ${kernel}, Node ${node}; ` +
      `${[...new Set(releases)].join(', ')}; ${setting}, under ${results.congestion}.`,
    ...(results.finished ? [] : ['The run was cut short, so sizes are missing.']),
    ...notes,
  ];
}

export function formatResults(results: Results): string {
  const measured = results.sizes.flatMap((size) =>
    ALL_NAMES.flatMap((name) => {
      const figures = size.stores[name];
      return figures
        ? { size, name, figures, labels: [formatSize(size.sizeBytes), NAMES[name]] }
        : [];
    }),
  );
  return [
    ...conditions(results, `a ${formatSize(results.workingSetBytes)} working set`),
    '![Throughput of puts and first gets, by store and size](performance.svg)',
    '### Throughput, GB/s',
    table(
      ['Size', 'Store', 'Put', 'First get', 'Repeat get', 'Passes'],
      measured.map(({ size, name, figures, labels }) => [
        ...labels,
        ...OPERATIONS.map((operation) => rate(rateOf(size, name, operation))),
        `${figures.gbPerSecond[0].length}`,
      ]),
    ),
    table(
      ['With no store', 'GB/s'],
      [
        ...results.sizes.map((size) => [
          `memcpy, ${formatSize(size.sizeBytes)}`,
          rate(size.memcpyGbPerSecond),
        ]),
        ...results.rawTcp.map(({ method, streams, congestion, gbPerSecond }) => [
          `TCP \`${method}\`, ${streams} ${streams === 1 ? 'stream' : 'streams'}, ${congestion}`,
          rate(gbPerSecond),
        ]),
      ],
    ),
    'For scale, a tuned source build of Mooncake 0.3.12, estimated from its ratio to raw TCP:',
    table(
      ['Size', 'Put', 'First get'],
      results.sizes.map((size) => [
        formatSize(size.sizeBytes),
        rate(estimateMooncake(results, size, 'put')),
        rate(estimateMooncake(results, size, 'get')),
      ]),
    ),
    '### One operation at a time, p50 / p99 in µs',
    table(
      ['Size', 'Store', 'Put', 'First get', 'Repeat get', 'Samples'],
      measured.map(({ figures: { latency }, labels }) => [
        ...labels,
        ...OPERATIONS.map(
          (each) => `${whole(latency[each].p50Us)} / ${whole(latency[each].p99Us)}`,
        ),
        whole(latency.put.samples),
      ]),
    ),
    `### Exists, in batches of ${EXISTS_BATCH}`,
    table(
      ['Store', 'Keys/s'],
      ALL_NAMES.flatMap((name) => {
        const keysPerSecond = results.existsKeysPerSecond[name];
        return keysPerSecond === undefined ? [] : [[NAMES[name], whole(keysPerSecond)]];
      }),
    ),
  ].join('\n\n');
}

export function formatScorecard(judged: Verdict[]): string {
  return [
    '### Targets',
    `${judged.filter(({ outcome }) => outcome === 'met').length} of ${judged.length} are met.`,
    table(
      ['Ratio', 'Target', 'Reached', 'Outcome'],
      judged.map(({ target, goal, ratio, outcome }) => [
        target,
        goal,
        ratio === undefined ? '-' : `${rate(ratio)}×`,
        outcome,
      ]),
    ),
  ].join('\n\n');
}

export function replaceResults(page: string, marker: string, tables: string): string {
  const opening = `<!-- ${marker}: written by npm run bench -->`;
  const closing = `<!-- end of ${marker} -->`;
  const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (start < 0 || end < start) {
    throw new TorteError(
      'INVALID',
      `docs/performance.md needs the lines ${opening} and ${closing}`,
    );
  }
  const body = `<!-- prettier-ignore-start -->\n\n${tables}\n\n<!-- prettier-ignore-end -->`;
  return `${page.slice(0, start)}${opening}\n${body}\n${page.slice(end)}`;
}
