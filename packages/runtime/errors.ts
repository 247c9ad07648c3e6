// Torte's error types and codes. A TorteError is for what can happen to a correct program. Any
// other error is a bug.

/** In the order of `ErrorCode` in the wire contract, which counts from 1. */
export const ERROR_CODES = [
  'NOT_FOUND',
  'VERSION_NOT_READY',
  'CONFLICT',
  'FULL',
  'NOT_ENOUGH_PROVIDERS',
  'UNAVAILABLE',
  'CORRUPT',
  'TIMEOUT',
  'CANCELED',
  'INVALID',
  'DENIED',
  'UNSUPPORTED',
] as const;
export type TorteErrorCode = (typeof ERROR_CODES)[number];

/** The one error type. Its message names the cause and, where there is one, the remedy. */
export class TorteError extends Error {
  override readonly name = 'TorteError';
  /** The version committed by a write whose flush failed; with VERSION_NOT_READY, the newest or -1. */
  declare readonly version?: number;

  constructor(
    readonly code: TorteErrorCode,
    message: string,
    options?: ErrorOptions & { version?: number },
  ) {
    super(message, options);
    if (options?.version !== undefined) this.version = options.version;
  }
}

/** Nothing took effect and the cause may pass in a moment, so it is worth trying again. */
export class TransientError extends TorteError {}

/** No answer came from Torte: the peer is down, out of reach, or something else. */
export class UnreachableError extends TransientError {}

export function messageOf(error: unknown): string {
  const described = typeof error === 'object' && error !== null && 'message' in error;
  return String(described ? error.message : error);
}

/** The `code` of a system error, such as ENOENT. */
export function errnoOf(error: unknown): string | undefined {
  const coded = typeof error === 'object' && error !== null && 'code' in error;
  return coded && typeof error.code === 'string' ? error.code : undefined;
}

/** A broken invariant is a bug in Torte, and crashes the process. */
export function invariant(condition: unknown, claim: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${claim}`);
}
