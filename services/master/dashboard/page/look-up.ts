// The form that looks up a key. What is shown follows the URL's `key`, so links and Back work.

import type { KeyView, ObjectView } from './api.js';
import { byId, html, show, verbatim, type Content } from './dom.js';
import { bytes, count, timeOfDay } from './format.js';
import { request } from './request.js';
import { shardMap } from './shard-map.js';

const VERDICTS: Record<Exclude<KeyView['state'], 'cached'>, [tone: string, string, string]> = {
  missing: ['neutral', 'No such key.', 'It was never put, or was deleted, evicted or expired.'],
  empty: ['neutral', 'The object is empty.', 'It has no bytes, and so no shards.'],
  backing: [
    'neutral',
    'Only in the backing store.',
    'The pool has no whole copy that it can reach; a get reads it from there.',
  ],
  unreachable: [
    'warning',
    'Out of reach.',
    'Some shards are only on providers that do not answer.',
  ],
  stale: [
    'critical',
    'This version is lost.',
    'It was never flushed. A get with allowStale reads what the backing store has.',
  ],
  lost: [
    'critical',
    'The object is lost.',
    'Some shards have no copy left. It reads as missing unless their provider returns.',
  ],
};

const keyInUrl = () => new URLSearchParams(location.search).get('key') ?? '';

export class LookUp {
  private readonly input = byId<HTMLInputElement>('key');
  private readonly panel = byId('object');
  private asked = 0;

  constructor() {
    byId('look-up').addEventListener('submit', (event) => {
      event.preventDefault();
      // A text field drops line breaks, which a key from a link may have.
      const untouched = this.input.value === keyInUrl().replace(/[\r\n]/g, '');
      this.go(untouched ? keyInUrl() : this.input.value);
    });
    byId('close-object').addEventListener('click', () => {
      this.go('');
      this.input.focus();
    });
    addEventListener('popstate', () => void this.refresh());
    void this.refresh();
  }

  private go(key: string): void {
    const query = key && `?${new URLSearchParams({ key }).toString()}`;
    if (key !== keyInUrl())
      history.pushState(null, '', location.origin + location.pathname + query);
    void this.refresh();
  }

  private async refresh(): Promise<void> {
    const key = keyInUrl();
    const turn = ++this.asked;
    this.input.value = key;
    this.panel.hidden = key === '';
    if (key === '') return;
    show(byId('object-key'), verbatim(key));
    show(byId('object-verdict'), html('p', { class: 'foot' }, 'Looking…'));
    show(byId('object-layout'));
    try {
      const view = await request<KeyView>('key', { key });
      if (turn === this.asked) draw(view);
    } catch (error) {
      if (turn !== this.asked) return;
      const why = verbatim((error as Error).message);
      show(byId('object-verdict'), verdict('critical', 'Cannot look it up:', why));
    }
  }
}

function verdict(tone: string, title: string, detail: Content): HTMLElement {
  return html('p', { class: `verdict ${tone}` }, html('strong', {}, title), ' ', detail);
}

function draw(view: KeyView): void {
  show(
    byId('object-verdict'),
    view.state !== 'cached' && verdict(...VERDICTS[view.state]),
    view.state !== 'missing' && facts(view),
  );
  if (view.state === 'missing') return;
  show(byId('object-layout'), ...view.tiers.map((tier) => shardMap(tier, view.sizeBytes)));
}

function facts(view: ObjectView): HTMLElement {
  const { sizeBytes, version, flush, backed, expiresAtMs, unevictable } = view;
  const fact = (name: string, value: string) =>
    html('div', {}, html('dt', {}, name), html('dd', {}, value));
  const exactly = sizeBytes >= 1000 ? ` (${count(sizeBytes)} bytes)` : '';
  const unflushed = flush === 'none' ? 'not flushed' : `${flush} flush has not landed`;
  return html(
    'dl',
    { class: 'facts' },
    fact('Size', bytes(sizeBytes) + exactly),
    version > 0 && fact('Version', String(version)),
    fact('Backing store', backed ? 'has this version' : unflushed),
    expiresAtMs > 0 && fact('Expires', new Date(expiresAtMs).toLocaleString()),
    unevictable && fact('Eviction', 'never'),
    fact('As of', timeOfDay(Date.now())),
  );
}
