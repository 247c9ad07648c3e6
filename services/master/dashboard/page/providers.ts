// The table of providers: a page at a time, with those in trouble first.

import type { ProviderStateName, ProviderView, TierName } from './api.js';
import { byId, html, show, verbatim } from './dom.js';
import { bytes, count, TIER_LABELS } from './format.js';
import { meter } from './meter.js';

type Condition = ProviderStateName | 'impaired';
const conditionOf = ({ state, problems }: ProviderView): Condition =>
  state === 'alive' && problems.length > 0 ? 'impaired' : state;

const PAGE_ROWS = 10;
const URGENCY: Condition[] = ['lost', 'quiet', 'impaired', 'draining', 'drained', 'alive'];
const collator = new Intl.Collator('en', { numeric: true });

type Order = (a: ProviderView, b: ProviderView) => number;
const byName: Order = (a, b) => collator.compare(a.name, b.name);
const fullest = (tier: TierName): Order => {
  const share = (provider: ProviderView) =>
    provider[tier].usedBytes / provider[tier].sizeBytes || 0;
  return (a, b) => share(b) - share(a);
};
const ORDERS: Record<string, Order> = {
  state: (a, b) => URGENCY.indexOf(conditionOf(a)) - URGENCY.indexOf(conditionOf(b)),
  name: byName,
  dram: fullest('dram'),
  ssd: fullest('ssd'),
};

export class ProviderTable {
  private readonly filter = byId<HTMLInputElement>('provider-filter');
  private readonly order = byId<HTMLSelectElement>('provider-order');
  private readonly previous = byId('previous-page');
  private readonly next = byId('next-page');
  private providers: ProviderView[] = [];
  private page = 0;

  constructor() {
    this.filter.addEventListener('input', () => this.draw(0));
    this.order.addEventListener('change', () => this.draw(0));
    this.previous.addEventListener('click', () => this.draw(this.page - 1));
    this.next.addEventListener('click', () => this.draw(this.page + 1));
  }

  update(providers: ProviderView[]): void {
    this.providers = providers;
    this.draw(this.page);
  }

  private draw(page: number): void {
    const wanted = this.filter.value.trim().toLowerCase();
    const order = ORDERS[this.order.value];
    const matching = this.providers
      .filter((each) =>
        [each.name, each.host, each.zone, conditionOf(each)].some((text) =>
          text.toLowerCase().includes(wanted),
        ),
      )
      .sort((a, b) => order(a, b) || byName(a, b));
    const lastPage = Math.max(0, Math.ceil(matching.length / PAGE_ROWS) - 1);
    this.page = Math.max(0, Math.min(page, lastPage));
    const first = this.page * PAGE_ROWS;
    const shown = matching.slice(first, first + PAGE_ROWS);
    const none = this.providers.length > 0 ? 'No provider matches.' : 'No provider has joined yet.';
    const rows = shown.flatMap((provider) => [row(provider), ...provider.problems.map(problemRow)]);
    if (rows.length === 0)
      rows.push(html('tr', {}, html('td', { colspan: 4, class: 'none' }, none)));
    show(byId('provider-rows'), ...rows);

    byId('pager').hidden = lastPage === 0;
    // Not `disabled`, which would take the focus away from a button that was just pressed.
    this.previous.ariaDisabled = String(this.page === 0);
    this.next.ariaDisabled = String(this.page === lastPage);
    const range = `${count(first + 1)}–${count(first + shown.length)}`;
    show(byId('page-range'), `${range} of ${count(matching.length)}`);
  }
}

function row(provider: ProviderView): HTMLElement {
  const { name, host, zone } = provider;
  const state = conditionOf(provider);
  const place = html('small', {}, verbatim(host), ...(zone ? [' · ', verbatim(zone)] : []));
  return html(
    'tr',
    { class: state },
    html('th', { scope: 'row' }, verbatim(name), place),
    html('td', {}, html('span', { class: `pill ${state}` }, state)),
    usage('dram', provider),
    usage('ssd', provider),
  );
}

function problemRow({ path, cause, remedy }: ProviderView['problems'][number]): HTMLElement {
  const advice = html('span', { class: 'advice' }, verbatim(`Remedy: ${remedy}`));
  const cell = html(
    'td',
    { colspan: 4 },
    html('strong', {}, `Path: ${path}`),
    ' ',
    verbatim(cause),
    advice,
  );
  return html('tr', { class: 'path-problem' }, cell);
}

function usage(tier: TierName, provider: ProviderView): HTMLElement {
  const space = provider[tier];
  const cell = { class: 'usage', 'data-tier': TIER_LABELS[tier] };
  if (space.sizeBytes === 0) return html('td', { class: 'usage absent' }, '–');
  return html(
    'td',
    cell,
    `${bytes(space.usedBytes)} of ${bytes(space.sizeBytes)}`,
    meter(tier, space),
  );
}
