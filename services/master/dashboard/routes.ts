// The dashboard: the files of its page, and the JSON that the page asks for. Nothing here changes
// the cluster, and the overview waits for nothing, so it can be had while the journal is stuck.

import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { json, type Routes } from '../../../packages/monitoring/route';
import type { Cancel } from '../../../packages/runtime/clock';
import { TorteError } from '../../../packages/runtime/errors';
import { encodeKey } from '../../../packages/protocol/keys';
import type { Located } from '../core/ops/locate';
import type { MasterMonitor } from '../monitoring/monitor';
import { clusterView } from './cluster-view';
import { History, SAMPLE_MS } from './history';
import { keyView } from './key-view';
import type { Overview } from './page/api';

const PAGE = join(__dirname, 'page');
const TYPES: Record<string, string | undefined> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

export interface Dashboard {
  routes: Routes;
  /** Keeps the history that the charts draw. */
  startSampling(): Cancel;
}

export function openDashboard(monitor: MasterMonitor): Dashboard {
  // This clock never steps back, as the wall's may.
  const nowMs = (): number => performance.timeOrigin + performance.now();
  const startedAtMs = Math.round(nowMs());
  const history = new History();

  function startSampling(): Cancel {
    const sample = (): void => history.record(nowMs(), monitor.counters());
    const timer = setInterval(sample, SAMPLE_MS);
    sample();
    return () => clearInterval(timer);
  }

  function overview(after: string): Overview {
    if (!/^\d{1,15}$/.test(after)) {
      throw new TorteError('INVALID', '"after" must be the sequence number of a sample');
    }
    const traffic = { startedAtMs, samples: history.after(Number(after)) };
    try {
      return { ...traffic, cluster: clusterView(monitor.leader().gauges(), history.newest) };
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      return { ...traffic, notLeading: error.message };
    }
  }

  const locate = (key: Buffer): Promise<Located | undefined> =>
    monitor.leader().callLater<Located | undefined>((core, answer) => core.locate(key, answer));

  const routes: Routes = {
    ...pageFiles(),
    '/api/overview': (query) => json(overview(query.get('after') ?? '0')),
    '/api/key': async (query) => json(keyView(await locate(encodeKey(query.get('key') ?? '')))),
  };
  return { routes, startSampling };
}

function pageFiles(): Routes {
  const routes: Routes = {};
  for (const name of readdirSync(PAGE)) {
    const type = TYPES[extname(name)];
    const path = name === 'index.html' ? '/' : `/${name}`;
    if (type) routes[path] = async () => ({ type, body: await readFile(join(PAGE, name)) });
  }
  return routes;
}
