// Writes the results as JSON, as a chart, and between the markers of the performance page.

import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, TorteError } from '../../packages/runtime/errors';
import { drawChart } from './chart';
import type { Results } from './results';
import { formatResults, formatScorecard, replaceResults } from './tables';

export const ROOT = join(__dirname, '../../..');

/** Returns what to print: the page's tables, and then the scorecard. */
export function publish(results: Results, dir: string): string {
  const save = (name: string, text: string): void => {
    writeFileSync(join(dir, `${name}.partial`), text);
    renameSync(join(dir, `${name}.partial`), join(dir, name));
  };
  mkdirSync(dir, { recursive: true });
  save('performance.json', `${JSON.stringify(results, null, 1)}\n`);
  save('performance.svg', drawChart(results));
  const tables = formatResults(results);
  save(
    'performance.md',
    replaceResults(readFileSync(join(ROOT, 'docs/performance.md'), 'utf8'), tables),
  );
  return `${tables}\n\n${formatScorecard(results)}`;
}

export function readResults(file: string): Results {
  try {
    const results = JSON.parse(new TextDecoder().decode(readFileSync(file))) as Results;
    if ((results.version as number) !== 1) throw new Error('its version is not 1');
    // Finds what is missing before any file is replaced.
    formatResults(results);
    formatScorecard(results);
    return results;
  } catch (error) {
    const remedy = 'give the performance.json of a run';
    throw new TorteError('INVALID', `cannot use ${file} (${messageOf(error)}): ${remedy}`);
  }
}
