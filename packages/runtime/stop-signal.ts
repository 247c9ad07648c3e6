// Turns the signals that ask a process to end into an AbortSignal, so that it can tidy up first.

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** Stands for every signal that a process would wait for: it stops with no flush and no drain. */
export const STOP_NOW = 'SIGUSR2';
/** npm passes on a Ctrl-C that the terminal has already delivered, so one press can arrive twice. */
const DUPLICATE_WINDOW_MS = 1000;

/** Nobody presses a key for the other signals, so a second one may follow sooner. */
const SHORT_DUPLICATE_WINDOW_MS = 100;

/** Its reason is the signal's name. A second signal ends the process at once. */
export function stopSignal(): AbortSignal {
  return stopSignals(1)[0];
}

/** Each signal aborts the next of these, and one more ends the process at once. */
export function stopSignals(count: number): AbortSignal[] {
  const stages = Array.from({ length: count }, () => new AbortController());
  let handledMs = -Infinity;
  for (const name of SIGNALS) {
    process.on(name, () => {
      const next = stages.find(({ signal }) => !signal.aborted);
      const windowMs = next && name !== 'SIGINT' ? SHORT_DUPLICATE_WINDOW_MS : DUPLICATE_WINDOW_MS;
      if (performance.now() - handledMs <= windowMs) return;
      handledMs = performance.now();
      if (next) next.abort(name);
      else exitBySignal(name);
    });
  }
  process.on(STOP_NOW, () => stages.forEach((stage) => stage.abort('SIGTERM')));
  return stages.map(({ signal }) => signal);
}

/** Call it after `stopSignals`. On a terminal SIGHUP means that it has closed, and still stops. */
export function reloadOnHangUp(reload: () => void): void {
  if (!process.stderr.isTTY) process.removeAllListeners('SIGHUP').on('SIGHUP', reload);
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

/** Ends as the signal itself would have, which is how a shell knows to stop its script too. */
export function exitBySignal(name: NodeJS.Signals): void {
  process.removeAllListeners(name);
  process.kill(process.pid, name);
}

const CLEANUP_GRACE_MS = 3000;

/** Runs `work`. On a signal it is aborted, has a moment to tidy up, and the process ends. */
export async function interruptibly<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const signal = stopSignal();
  const die = () => exitBySignal(signal.reason as NodeJS.Signals);
  signal.addEventListener('abort', () => setTimeout(die, CLEANUP_GRACE_MS));
  try {
    return await work(signal);
  } finally {
    if (signal.aborted) die();
  }
}
