// The page's entry point: polls the Master, one request at a time. Figures that may be out of date
// are never shown as if they were live.

import type { Overview, Sample } from './api.js';
import { showDisconnected, showHealth, showStandby } from './banner.js';
import { byId, show, verbatim } from './dom.js';
import { timeOfDay } from './format.js';
import { LookUp } from './look-up.js';
import { ProviderTable } from './providers.js';
import { request } from './request.js';
import { showBacklogs, showTotals } from './summary.js';
import { Traffic } from './traffic.js';

const POLL_MS = 1000;
/** An overview costs the Master a step for each provider, so a large cluster is asked less often. */
const POLL_MS_PER_PROVIDER = 4;
/** A hidden tab shows only its title, which says whether the cluster is healthy. */
const HIDDEN_POLL_MS = 15_000;
const KEPT_MS = 15 * 60_000;

const traffic = new Traffic();
const providers = new ProviderTable();
new LookUp();

let history: Sample[] = [];
let startedAtMs: number | undefined;
let heardAtMs: number | undefined;
let pollMs = POLL_MS;

function draw({ cluster, notLeading = '' }: Overview): void {
  document.body.dataset.state = cluster ? 'live' : 'standby';
  byId('cluster').hidden = byId('totals').hidden = !cluster;
  if (!cluster) {
    show(byId('connection'), 'Standby');
    return showStandby(notLeading);
  }
  show(byId('connection'), 'Live · leader ', verbatim(cluster.leader));
  pollMs = Math.max(POLL_MS, cluster.providers.length * POLL_MS_PER_PROVIDER);
  showHealth(cluster);
  showTotals(cluster);
  showBacklogs(cluster, history.at(-1));
  providers.update(cluster.providers);
  traffic.update(history);
}

async function fetchOverview(): Promise<Overview> {
  const after = String(history.at(-1)?.sequence ?? 0);
  const overview = await request<Overview>('overview', { after });
  const restarted = startedAtMs !== undefined && overview.startedAtMs !== startedAtMs;
  startedAtMs = overview.startedAtMs;
  if (restarted) {
    history = [];
    show(
      byId('restart'),
      `The Master restarted at ${timeOfDay(startedAtMs)}; the charts begin there.`,
    );
    return fetchOverview();
  }
  const oldestMs = (overview.samples.at(-1)?.atMs ?? 0) - KEPT_MS;
  history = [...history, ...overview.samples].filter(({ atMs }) => atMs >= oldestMs);
  if (startedAtMs < oldestMs) show(byId('restart'));
  heardAtMs = Date.now();
  return overview;
}

function drawDisconnected({ message }: Error): void {
  document.body.dataset.state = 'disconnected';
  show(byId('connection'), 'Disconnected');
  showDisconnected(message, byId('cluster').hidden ? undefined : heardAtMs);
}

function pause(): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(pollMs, document.hidden ? HIDDEN_POLL_MS : 0));
    document.onvisibilitychange = () => resolve(clearTimeout(timer));
  });
}

for (;;) {
  await fetchOverview().then(draw, drawDisconnected);
  await pause();
}
