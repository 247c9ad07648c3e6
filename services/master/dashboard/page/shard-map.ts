// Draws one tier of an object: a row for each provider, with the object's offsets running across.

import type { Holder, TierLayout } from './api.js';
import { html, svg, verbatim, type Content } from './dom.js';
import { bytes, count, counted, TIER_LABELS } from './format.js';

/** With more columns than this, neighbours that look alike are drawn as one. */
const MOST_SEPARATE_COLUMNS = 64;
const MOST_TICKS = 4;

interface Run {
  startByte: number;
  endByte: number;
  value: number;
}

export function shardMap(layout: TierLayout, sizeBytes: number): HTMLElement {
  const { tier, shards, shardBytes, shardsPerColumn, wantedCopies, otherHolders } = layout;
  const facts = [
    shards === 1 ? '1 shard' : `${count(shards)} shards of ${bytes(shardBytes)}`,
    `${counted(wantedCopies, 'copy', 'copies')} wanted`,
    ...(shardsPerColumn > 1 ? ['paler where a provider has only some of the shards'] : []),
  ];
  return html(
    'section',
    { class: `shard-map ${tier}` },
    html('h3', {}, TIER_LABELS[tier], ' ', html('span', {}, facts.join(' · '))),
    ...layout.holders.map((holder) => holderRow(layout, holder, sizeBytes)),
    otherHolders > 0 &&
      html('p', { class: 'foot' }, `Not drawn: ${counted(otherHolders, 'more provider')}.`),
    copiesRow(layout, sizeBytes),
    row('offsets', ['offset'], axis(sizeBytes), ''),
  );
}

function row(look: string, label: Content[], track: SVGElement, figure: string): HTMLElement {
  const [name, amount] = [html('div', {}, ...label), html('div', {}, figure)];
  return html('div', { class: `lane ${look}` }, name, track, amount);
}

function runsOf(layout: TierLayout, sizeBytes: number, values: number[]): Run[] {
  const columnBytes = layout.shardBytes * layout.shardsPerColumn;
  const runs: Run[] = [];
  values.forEach((value, column) => {
    const endByte = Math.min(sizeBytes, (column + 1) * columnBytes);
    const last = runs.at(-1);
    if (values.length > MOST_SEPARATE_COLUMNS && last?.value === value) last.endByte = endByte;
    else runs.push({ startByte: column * columnBytes, endByte, value });
  });
  return runs;
}

const span = ({ startByte, endByte }: Run) => `${bytes(startByte)} to ${bytes(endByte)}`;

function block(
  run: Run,
  sizeBytes: number,
  look: Record<string, string>,
  note: string,
): SVGElement {
  const x = `${(100 * run.startByte) / sizeBytes}%`;
  const width = `${(100 * (run.endByte - run.startByte)) / sizeBytes}%`;
  const title = svg('title', {}, `${span(run)}: ${note}`);
  return svg('rect', { x, width, height: '100%', ...look }, title);
}

function holderRow(layout: TierLayout, holder: Holder, sizeBytes: number): HTMLElement {
  const { shards, shardsPerColumn } = layout;
  const shares = holder.shards.map(
    (held, column) => held / Math.min(shardsPerColumn, shards - column * shardsPerColumn),
  );
  const runs = runsOf(layout, sizeBytes, shares).filter(({ value }) => value > 0);
  const blocks = runs.map((run) => {
    const note = run.value === 1 ? 'all of it' : `${Math.ceil(run.value * 100)}% of it`;
    return block(run, sizeBytes, { 'fill-opacity': (0.25 + 0.75 * run.value).toFixed(2) }, note);
  });
  const label = `Between ${bytes(runs[0].startByte)} and ${bytes(runs[runs.length - 1].endByte)}`;
  const { provider, presence } = holder;
  return row(
    `holder ${presence}`,
    [
      verbatim(provider),
      presence !== 'alive' && html('span', { class: `pill ${presence}` }, presence),
    ],
    svg('svg', { role: 'img', 'aria-label': label }, ...blocks),
    bytes(holder.bytes),
  );
}

function copiesRow(layout: TierLayout, sizeBytes: number): HTMLElement {
  const { fewestCopies, wantedCopies } = layout;
  const blocks = runsOf(layout, sizeBytes, fewestCopies).map((run) => {
    const look = run.value === 0 ? 'critical' : run.value < wantedCopies ? 'warning' : 'good';
    return block(run, sizeBytes, { class: look }, counted(run.value, 'live copy', 'live copies'));
  });
  const [least, most] = [Math.min(...fewestCopies), Math.max(...fewestCopies)];
  const figure = least === most ? `${least}` : `${least} to ${most}`;
  return row('copies', ['live copies'], svg('svg', { 'aria-hidden': 'true' }, ...blocks), figure);
}

function axis(sizeBytes: number): SVGElement {
  const stepBytes = Math.max(1, 2 ** Math.ceil(Math.log2(sizeBytes / MOST_TICKS)));
  const label = (offset: number, anchor: string) => {
    const x = `${(100 * offset) / sizeBytes}%`;
    return svg('text', { x, y: 12, 'text-anchor': anchor, class: anchor }, bytes(offset));
  };
  const labels = [label(0, 'start'), label(sizeBytes, 'end')];
  for (let offset = stepBytes; offset < sizeBytes * 0.85; offset += stepBytes) {
    labels.push(label(offset, 'middle'));
  }
  return svg('svg', { class: 'axis', 'aria-hidden': 'true' }, ...labels);
}
