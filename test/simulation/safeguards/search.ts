// Runs in a scratch copy: `search.js any|checks SEED,SEED…` prints the first seed that fails.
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
    const { violation } = await simulate(seed);
    if (violation && (counted === 'any' || violation.check !== 'no crash'))
      return console.log(JSON.stringify({ seed, ...violation } satisfies Finding));
  }
}

Error.stackTraceLimit = 0;
loadAddon(); // Within a seed, a core that does not compile would pass for a crash.
lendArenaToStreams();
void search(process.argv[2], process.argv[3].split(',').filter(Boolean).map(Number));
