// The banner that shows the cluster's health, always in words as well as colour.

import type { ClusterView, Problem } from './api.js';
import { byId, html, show, verbatim, type Content } from './dom.js';
import { counted, timeOfDay } from './format.js';

type Tone = 'good' | 'neutral' | Problem['level'];

function showBanner(tone: Tone, title: string, summary: Content[], list?: HTMLElement): void {
  const banner = byId('banner');
  banner.className = `banner ${tone}`;
  // Only the title is announced: the counts below it may change every second.
  show(banner, html('h2', { 'aria-live': 'polite' }, title), html('p', {}, ...summary), list);
  document.title = `${title} · Torte`;
}

export function showHealth({ problems }: ClusterView): void {
  if (problems.length === 0) {
    return showBanner('good', 'Healthy', [
      'Every provider answers, and no object is short of copies.',
    ]);
  }
  const items = problems.map(({ level, title, advice, quotes }) =>
    html(
      'li',
      { class: level },
      html('strong', {}, title),
      ...quotes.flatMap((text) => [' ', html('code', {}, verbatim(text))]),
      html('span', { class: 'advice' }, ' ', verbatim(advice)),
    ),
  );
  const { level } = problems[0];
  const title = level === 'critical' ? 'Unhealthy' : 'Degraded';
  showBanner(level, title, [counted(problems.length, 'problem')], html('ul', {}, ...items));
}

export function showStandby(why: string): void {
  showBanner('neutral', 'Not leading', [
    verbatim(why),
    '. Only the leader knows the cluster’s state: open its dashboard, or wait for this Master to lead.',
  ]);
}

export function showDisconnected(why: string, heardAtMs: number | undefined): void {
  const age = heardAtMs ? ` The figures below are from ${timeOfDay(heardAtMs)}.` : '';
  showBanner('critical', 'No connection', ['Still trying: ', verbatim(why), `.${age}`]);
}
