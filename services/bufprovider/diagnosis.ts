// Puts in a provider's own log what the Master says of its paths, which is where whoever started it
// will look.

import type { PathProblem } from '../../packages/protocol/messages';
import type { Log } from '../../packages/runtime/log';

export class Diagnosis {
  private broken = new Set<string>();

  constructor(private readonly log: Log) {}

  update(problems: readonly PathProblem[]): void {
    const before = this.broken;
    this.broken = new Set(problems.map(({ path }) => path));
    for (const { path, cause, remedy } of problems)
      if (!before.delete(path)) this.log.warn({ path, cause }, `a path is broken: ${remedy}`);
    for (const path of before) this.log.info({ path }, 'a path works again');
  }
}
