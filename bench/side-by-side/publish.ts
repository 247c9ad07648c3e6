// Writes results as JSON, as a chart, and between the markers of the performance page. A case
// replaces its own part, and leaves the other's.

import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, TorteError } from '../../packages/runtime/errors';
import { packageRoot } from '../../packages/runtime/package-root';
import type { CacheResults } from './cache/results';
import { formatCacheResults } from './cache/tables';
import { cacheVerdicts } from './cache/targets';
import { drawChart } from './chart';
import type { Results } from './results';
import { formatResults, formatScorecard, replaceResults } from './tables';
import { verdicts } from './targets';

export const ROOT = packageRoot();
const VERSION = 2;

export interface Cases {
  store?: Results;
  cache?: CacheResults;
}

function sectionsOf({ store, cache }: Cases) {
  return [
    store && { marker: 'results', tables: formatResults(store), judged: verdicts(store) },
    cache && {
      marker: 'cache results',
      tables: formatCacheResults(cache),
      judged: cacheVerdicts(cache),
    },
  ].flatMap((section) => section ?? []);
}

/** Returns what to print for these cases: the page's tables, and then the scorecard. */
export function publish(cases: Cases, dir: string): string {
  const save = (name: string, text: string): void => {
    writeFileSync(join(dir, `${name}.partial`), text);
    renameSync(join(dir, `${name}.partial`), join(dir, name));
  };
  const all = { ...publishedIn(dir), ...cases };
  let page = readFileSync(join(ROOT, 'docs/performance.md'), 'utf8');
  for (const { marker, tables } of sectionsOf(all)) page = replaceResults(page, marker, tables);
  mkdirSync(dir, { recursive: true });
  save('performance.json', `${JSON.stringify({ version: VERSION, ...all }, null, 1)}\n`);
  if (cases.store) save('performance.svg', drawChart(cases.store));
  save('performance.md', page);
  return sectionsOf(cases)
    .flatMap(({ tables, judged }) => [tables, formatScorecard(judged)])
    .join('\n\n');
}

export function publishedIn(dir: string): Cases {
  const file = join(dir, 'performance.json');
  return existsSync(file) ? readResults(file) : {};
}

export function readResults(file: string): Cases {
  try {
    const text = new TextDecoder().decode(readFileSync(file));
    const { version, ...rest } = JSON.parse(text) as { version?: number };
    if (version !== 1 && version !== VERSION) throw new Error(`its version is not 1 or ${VERSION}`);
    // Version 1 is the store case alone.
    const cases: Cases = version === 1 ? { store: rest as Results } : rest;
    // Finds what is missing before any file is replaced.
    if (sectionsOf(cases).length === 0) throw new Error('it has no results');
    return cases;
  } catch (error) {
    const remedy = 'it must be the performance.json of a run';
    throw new TorteError('INVALID', `cannot use ${file} (${messageOf(error)}): ${remedy}`);
  }
}
