// Carries a TorteError through a gRPC status, and back.

import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import {
  ERROR_CODES,
  TorteError,
  TransientError,
  UnreachableError,
  type TorteErrorCode,
} from '../../runtime/errors';

const CODE_TRAILER = 'torte-code';
const TRANSIENT_TRAILER = 'torte-transient';

const STATUS_OF: Record<TorteErrorCode, status> = {
  NOT_FOUND: status.NOT_FOUND,
  VERSION_NOT_READY: status.FAILED_PRECONDITION,
  CONFLICT: status.ABORTED,
  FULL: status.RESOURCE_EXHAUSTED,
  NOT_ENOUGH_PROVIDERS: status.FAILED_PRECONDITION,
  UNAVAILABLE: status.UNAVAILABLE,
  CORRUPT: status.DATA_LOSS,
  TIMEOUT: status.DEADLINE_EXCEEDED,
  CANCELED: status.CANCELLED,
  INVALID: status.INVALID_ARGUMENT,
  DENIED: status.PERMISSION_DENIED,
  UNSUPPORTED: status.UNIMPLEMENTED,
};

export function toStatus(error: TorteError): StatusObject {
  const metadata = new Metadata();
  metadata.set(CODE_TRAILER, error.code);
  if (error instanceof TransientError) metadata.set(TRANSIENT_TRAILER, '1');
  return { code: STATUS_OF[error.code], details: error.message, metadata };
}

export function fromStatus(peer: string, { details, metadata }: StatusObject): TorteError {
  const [sent] = metadata.get(CODE_TRAILER);
  const code = ERROR_CODES.find((known) => known === sent);
  const transient = metadata.get(TRANSIENT_TRAILER).length > 0;
  if (code) return new (transient ? TransientError : TorteError)(code, details);
  const cause = /\bE[A-Z]{4,}\b/.exec(details)?.[0] ?? details;
  return new UnreachableError('UNAVAILABLE', `${peer} does not answer (${cause})`);
}
