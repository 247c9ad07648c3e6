import { NO_BYTES, type Result } from './messages';

/** A result with nothing in it but these. */
export function result(id: number, version = 0): Result {
  return {
    id,
    version,
    size: 0,
    plan: NO_BYTES,
    checksums: NO_BYTES,
    found: NO_BYTES,
    partial: false,
    pin: 0,
    windowEnd: 0,
    unflushed: 0,
    shouldCache: false,
    kept: false,
    backed: false,
  };
}
