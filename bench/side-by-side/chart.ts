// Throughput as an SVG: a row of panels for each size, puts beside first gets, all on one scale.

import { formatSize } from '../../packages/runtime/sizes';
import { ALL_NAMES, NAMES, type Results, type SizeFigures } from './results';
import { rateOf, zeroCopyRate } from './targets';

const COLOURS = {
  tcp: '#0072b2',
  shm: '#56b4e9',
  'python-tcp': '#007a58',
  'python-shm': '#5fcfae',
  mooncake: '#e69f00',
  redis: '#cc79a7',
};
const BASELINE_COLOUR = '#bbbbbb';
const [PANEL_PX, LABEL_PX, BAR_PX, ROW_PX] = [440, 120, 270, 18];
const PANEL_ROWS = ALL_NAMES.length + 4;

function barsOf(results: Results, size: SizeFigures, operation: 'put' | 'get') {
  return [
    ...ALL_NAMES.flatMap((name) => {
      const value = rateOf(size, name, operation);
      return value === undefined ? [] : { label: NAMES[name], colour: COLOURS[name], value };
    }),
    { label: 'raw TCP', colour: BASELINE_COLOUR, value: zeroCopyRate(results) },
    { label: 'memcpy', colour: BASELINE_COLOUR, value: size.memcpyGbPerSecond },
  ];
}

export function drawChart(results: Results): string {
  const panels = results.sizes.flatMap((size, row) =>
    (['put', 'get'] as const).map((operation, column) => ({
      title: `${operation === 'put' ? 'Put' : 'First get'}, ${formatSize(size.sizeBytes)} (GB/s)`,
      x: column * PANEL_PX + LABEL_PX,
      y: (row * PANEL_ROWS + 1) * ROW_PX + 4,
      bars: barsOf(results, size, operation),
    })),
  );
  const most = Math.max(...panels.flatMap(({ bars }) => bars.map(({ value }) => value)));
  const shapes = panels.flatMap(({ title, x, y, bars }) => [
    `<text x="${x}" y="${y}" font-weight="bold">${title}</text>`,
    ...bars.flatMap(({ label, colour, value }, index) => {
      const [line, width] = [y + (index + 1) * ROW_PX, Math.ceil((value / most) * BAR_PX)];
      return [
        `<text x="${x - 6}" y="${line}" text-anchor="end">${label}</text>`,
        `<rect x="${x}" y="${line - 11}" width="${width}" height="14" fill="${colour}"/>`,
        `<text x="${x + width + 5}" y="${line}">${value.toFixed(2)}</text>`,
      ];
    }),
  ]);
  const box = `0 0 ${2 * PANEL_PX} ${results.sizes.length * PANEL_ROWS * ROW_PX}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="${box}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
