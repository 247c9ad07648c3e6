import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 10;
type Falsy = false | 0 | '' | null | undefined;

/** Resolves with the first truthy value. A condition that throws is not met yet. */
export async function until<T>(
  condition: () => T | Falsy | Promise<T | Falsy>,
  timeoutMs = 30_000,
): Promise<T> {
  const timedOut = new Error(`not met within ${timeoutMs} ms: ${condition.toString()}`);
  const deadlineMs = performance.now() + timeoutMs;
  do {
    try {
      const value = await condition();
      if (value) return value;
      delete timedOut.cause;
    } catch (error) {
      timedOut.cause = error;
    }
    await sleep(POLL_MS);
  } while (performance.now() < deadlineMs);
  throw timedOut;
}
