// Converts between a TorteError and the Failure message that carries it on the wire.

import { ERROR_CODES, TorteError, TransientError, type TorteErrorCode } from '../runtime/errors';
import type { Failure } from './messages';

export function failure(code: TorteErrorCode, message: string, transient = false): Failure {
  return { code: ERROR_CODES.indexOf(code) + 1, message, transient };
}

export function toFailure(error: TorteError): Failure {
  return failure(error.code, error.message, error instanceof TransientError);
}

export function fromFailure({ code, message, transient }: Failure): TorteError {
  return new (transient ? TransientError : TorteError)(
    ERROR_CODES[code - 1] ?? 'UNAVAILABLE',
    message,
  );
}
