// Runs in a scratch copy: `search.js any|checks ADDON SEED,SEED…` prints each seed that it begins, and
// ends with the first that fails.
// With `checks` a crash does not count, since it shows nothing about what the checks can see.

import { loadAddon } from '../drivers/addon';
import { lendArenaToStreams } from '../model/memory';
import { simulate } from '../simulation';
import type { Violation } from '../world';

export interface Finding extends Violation {
  seed: number;
}

async function search(counted: string, seeds: number[]): Promise<void> {
  for (const seed of seeds) {
    console.log(seed);
    const { violation } = await simulate(seed);
    if (violation && (counted === 'any' || violation.check !== 'no crash'))
      return console.log(JSON.stringify({ seed, ...violation } satisfies Finding));
  }
}

Error.stackTraceLimit = 0;
loadAddon(process.argv[3]);
lendArenaToStreams();
void search(process.argv[2], process.argv[4].split(',').filter(Boolean).map(Number));
