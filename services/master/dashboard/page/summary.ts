// The cluster's totals and backlogs.

import type { ClusterView, ProviderView, Sample, TierName } from './api.js';
import { byId, html, show, type Content } from './dom.js';
import { byteRate, bytes, count, counted, percent, TIER_LABELS } from './format.js';
import { meter } from './meter.js';

const answers = ({ state }: ProviderView) => state !== 'quiet' && state !== 'lost';

function tile(id: string, title: string, figure: string, note: string, more?: Content): Content {
  const value = html('p', {}, html('strong', {}, figure), ' ', html('span', {}, note));
  return html('section', { class: 'card tile', id }, html('h2', {}, title), value, more);
}

/** Space on a provider that does not answer is of no use, and is left out. */
function capacity(tier: TierName, providers: ProviderView[]): Content {
  const space = { sizeBytes: 0, usedBytes: 0 };
  for (const provider of providers.filter(answers)) {
    space.sizeBytes += provider[tier].sizeBytes;
    space.usedBytes += provider[tier].usedBytes;
  }
  const { sizeBytes, usedBytes } = space;
  if (sizeBytes === 0) return tile(tier, TIER_LABELS[tier], '–', 'none in the pool');
  const note = `of ${bytes(sizeBytes)} · ${percent(usedBytes / sizeBytes)}`;
  return tile(tier, TIER_LABELS[tier], bytes(usedBytes), note, meter(tier, space));
}

export function showTotals({ providers, objects, clients }: ClusterView): void {
  const hosts = new Set(providers.map(({ host }) => host)).size;
  const foot = (text: string) => html('p', { class: 'foot' }, text);
  show(
    byId('totals'),
    capacity('dram', providers),
    capacity('ssd', providers),
    tile('objects', 'Objects', count(objects), '', foot(`${counted(clients, 'client')} connected`)),
    tile(
      'answering',
      'Providers',
      count(providers.filter(answers).length),
      `of ${count(providers.length)} answering`,
      foot(`on ${counted(hosts, 'host')}`),
    ),
  );
}

export function showBacklogs(cluster: ClusterView, newest: Sample | undefined): void {
  const { underReplicated, dirty, flushesFailing, quarantinedBytes, badBlocks } = cluster;
  const row = (title: string, note: string, figure: string, worrying: boolean) =>
    html(
      'div',
      { class: worrying ? 'warning' : '' },
      html('dt', {}, title, html('small', {}, note)),
      html('dd', {}, figure),
    );
  const copying = newest?.copiedBytes ? `; copying ${byteRate(newest.copiedBytes)}` : '';
  const failing = flushesFailing > 0 ? `; ${count(flushesFailing)} failing` : '';
  show(
    byId('backlogs'),
    row('Repair', `objects short of copies${copying}`, count(underReplicated), underReplicated > 0),
    row('Flush', `keys ahead of the backing store${failing}`, count(dirty), flushesFailing > 0),
    row('Quarantine', 'abandoned writes not yet cut off', bytes(quarantinedBytes), false),
    row(
      'Bad blocks',
      `found and dropped; ${bytes(cluster.scrubbedBytes)} scrubbed`,
      count(badBlocks),
      badBlocks > 0,
    ),
  );
}
