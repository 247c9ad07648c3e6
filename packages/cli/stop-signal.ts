// Turns the signals that ask a process to end into an AbortSignal, so that it can tidy up first.

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** npm passes on a Ctrl-C that the terminal has already delivered, so one press can arrive twice. */
const ECHO_MS = 1000;

/** Its reason is the signal's name. A second signal ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  let firstMs: number | undefined;
  for (const name of SIGNALS) {
    process.on(name, () => {
      firstMs ??= performance.now();
      if (performance.now() - firstMs > ECHO_MS) dieBy(name);
      controller.abort(name);
    });
  }
  return controller.signal;
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

/** Ends as the signal itself would have, which is how a shell knows to stop its script too. */
export function dieBy(name: NodeJS.Signals): void {
  process.removeAllListeners(name);
  process.kill(process.pid, name);
}

const TIDY_GRACE_MS = 3000;

/** Runs `work`. On a signal it is aborted, has a moment to tidy up, and the process ends. */
export async function interruptibly<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const signal = stopSignal();
  const die = () => dieBy(signal.reason as NodeJS.Signals);
  signal.addEventListener('abort', () => setTimeout(die, TIDY_GRACE_MS));
  try {
    return await work(signal);
  } finally {
    if (signal.aborted) die();
  }
}
