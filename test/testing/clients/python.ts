// Python for tests: a cached virtual environment, in which `torte` is this checkout's.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from '../child';

export interface Python {
  /** The interpreter. */
  command: string;
  /** All of the variables to run it with. */
  env: NodeJS.ProcessEnv;
}

/** This process's variables, without those that would point Python at another cluster or package. */
export function neutralVariables(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !/^(TORTE_|PYTHON)/.test(name));
  return Object.fromEntries(kept);
}

/**
 * `name` is that of a list in scripts/python-requirements.js. `npm test` has made the environments
 * that scripts/suites.js names; any other is made now. With another built checkout as `root`, the
 * requirements and `torte` are that one's.
 */
export function python(name = 'tests', root = ROOT): Python {
  const script = join(root, 'scripts/python-environment.js');
  const bin = execFileSync(process.execPath, [script, name], { encoding: 'utf8' }).trim();
  return {
    command: join(bin, 'python'),
    env: { ...neutralVariables(), PYTHONPATH: join(root, 'packages/python/src') },
  };
}
