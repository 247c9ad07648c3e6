// Timeouts for calls to a backing store or a queue, on a clock that the caller supplies.

import { setMaxListeners } from 'node:events';
import type { Clock } from '../runtime/clock';
import { messageOf, TorteError, TransientError } from '../runtime/errors';

/** For a call that carries no object's bytes. */
export const STORE_CALL_MS = 20_000;

export function asTorteError(error: unknown): TorteError {
  if (error instanceof TorteError) return error;
  return new TransientError('UNAVAILABLE', messageOf(error), { cause: error });
}

/** The signal given to `call` aborts after `limitMs`, or with `outer`. It waits for `call` to end. */
export async function withDeadline<T>(
  clock: Clock,
  limitMs: number,
  outer: AbortSignal | undefined,
  call: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  outer?.throwIfAborted();
  const inner = new AbortController();
  const follow = (): void => inner.abort(outer?.reason);
  outer?.addEventListener('abort', follow);
  const cancelTimer = clock.after(limitMs, () => {
    const message = `the backing store did not answer within ${limitMs / 1000} s`;
    inner.abort(new TransientError('UNAVAILABLE', message));
  });
  try {
    return await call(inner.signal);
  } finally {
    cancelTimer();
    outer?.removeEventListener('abort', follow);
  }
}

/** Stops waiting for `work`, which goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(asTorteError(signal.reason));
    if (signal.aborted) giveUp();
    else signal.addEventListener('abort', giveUp);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp));
  });
}

/** Ends early, and without an error, once `signal` aborts. */
export function pause(clock: Clock, delayMs: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      cancelTimer();
      signal.removeEventListener('abort', wake);
      resolve();
    };
    const cancelTimer = clock.after(delayMs, wake);
    signal.addEventListener('abort', wake);
  });
}

/** A controller whose signal any number of calls may follow at once. */
export function sharedAbort(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
