// Retries a task's transient failures, with backoff.

import { TransientError } from '../../runtime/errors';
import type { Link } from '../link';
import type { Scope } from './scope';

/** Long enough for a provider to be seen as quiet, or to restart; short enough to be an answer. */
const PATIENCE_MS = 3000;
const LEAST_ATTEMPTS = 3;
const LONGEST_PAUSE_MS = 250;

/** Repeats an attempt that fails for a passing cause, until that cause has lasted too long. */
export async function retrying<T>(link: Link, scope: Scope, attempt: () => Promise<T>): Promise<T> {
  let firstFailureMs: number | undefined;
  let overdue = false;
  for (let attempts = 1; ; attempts++) {
    const { pathReports } = link;
    try {
      return await attempt();
    } catch (error) {
      scope.throwIfStopped();
      if (!(error instanceof TransientError)) throw error;
      firstFailureMs ??= link.clock.nowMs();
      const failingMs = link.clock.nowMs() - firstFailureMs;
      if (overdue) throw error;
      overdue = attempts >= LEAST_ATTEMPTS && failingMs >= PATIENCE_MS;
      // What this attempt found out of its path may change the Master's answer, so one more is made.
      if (overdue && link.pathReports === pathReports) throw error;
      scope.setback = error;
      if (attempts > 1) await link.pause(scope, Math.min(LONGEST_PAUSE_MS, 2 ** attempts * 2));
    }
  }
}
