// Converts the native addon's errors to TorteErrors, where a user can act on them.

import { messageOf, TorteError, type TorteErrorCode } from '../runtime/errors';

const REFUSALS = ['INVALID', 'NOT_FOUND', 'UNAVAILABLE', 'UNSUPPORTED'] as const;

function rethrow(error: unknown): never {
  const code = REFUSALS.find((each) => each === (error as { code?: unknown }).code);
  throw code && !(error instanceof TorteError) ? new TorteError(code, messageOf(error)) : error;
}

/** Makes the addon's refusals, thrown or promised, TorteErrors. */
export function withTorteErrors<T>(call: () => T): T {
  try {
    const result = call();
    return result instanceof Promise ? (result.catch(rethrow) as T) : result;
  } catch (error) {
    rethrow(error);
  }
}

/** For opening a device, where a failure with none of the `expected` codes is UNAVAILABLE. */
export function deviceError(error: unknown, expected: readonly TorteErrorCode[]): TorteError {
  const { code, message } = error as Error & { code: string };
  return new TorteError(expected.find((known) => known === code) ?? 'UNAVAILABLE', message);
}
