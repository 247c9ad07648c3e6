// The times for which a loaded machine did not run this process. Progress is judged on a clock that
// leaves them out, since the cluster was most likely not running either.

import { nowMs, type Stall } from './history';

const TICK_MS = 20;
/** A timer is this late on an idle machine too. */
const JITTER_MS = 10;

/** The list grows for as long as the process lives. */
export function watchStalls(): Stall[] {
  const stalls: Stall[] = [];
  let lastMs = nowMs();
  setInterval(() => {
    const startMs = lastMs + TICK_MS;
    lastMs = nowMs();
    if (lastMs - startMs > JITTER_MS) stalls.push({ startMs, endMs: lastMs });
  }, TICK_MS).unref();
  return stalls;
}

export function awakeMs(stalls: Stall[], fromMs: number, untilMs: number): number {
  const lostTo = ({ startMs, endMs }: Stall) =>
    Math.max(0, Math.min(endMs, untilMs) - Math.max(startMs, fromMs));
  return stalls.reduce((ms, stall) => ms - lostTo(stall), untilMs - fromMs);
}

/** When the process had been awake for `ms` since `fromMs`. */
export function afterAwake(stalls: Stall[], fromMs: number, ms: number): number {
  let atMs = fromMs + ms;
  for (const { startMs, endMs } of stalls)
    if (endMs > fromMs && startMs < atMs) atMs += endMs - Math.max(startMs, fromMs);
  return atMs;
}
