// The TypeScript client's options as the C API's requests, and its results as values or errors.

import type { GetIntoOptions, PutOptions } from '../../../packages/client/types';
import { TorteError, TransientError } from '../../../packages/runtime/errors';
import { RequestFlag, type ItemResult, type Request } from './addon';

const FLUSH_MODES = ['none', 'lazy', 'eager'];

/** A `length` is a fetch's, or the size that a stream expects. */
export function requestOf(
  operation: number,
  options: PutOptions & GetIntoOptions & { length?: number; stream?: number },
): Request {
  const { timeoutMs, ifVersion, dramReplicas, nvmeofReplicas, flush, ttlMs } = options;
  const { offset, length, minVersion, stream } = options;
  const given: [boolean, number][] = [
    [ifVersion !== undefined, RequestFlag.hasIfVersion],
    [dramReplicas !== undefined, RequestFlag.hasDramReplicas],
    [nvmeofReplicas !== undefined, RequestFlag.hasNvmeofReplicas],
    [flush !== undefined, RequestFlag.hasFlush],
    [length !== undefined, RequestFlag.hasLength],
    [options.evictable === false, RequestFlag.unevictable],
    [options.allowStale === true, RequestFlag.allowStale],
  ];
  return {
    ...{ operation, timeoutMs, ifVersion, dramReplicas, nvmeofReplicas, ttlMs },
    ...{ offset, length, minVersion, stream },
    flags: given.reduce((flags, [has, flag]) => (has ? flags | flag : flags), 0),
    flush: FLUSH_MODES.indexOf(flush ?? 'none'),
  };
}

/** Throws if the item failed. An UNAVAILABLE is held to have had no effect, unless it says otherwise. */
export function succeeded(result: ItemResult): ItemResult {
  const { code, message, version } = result;
  if (code === 'OK') return result;
  if (code === 'VERSION_NOT_READY') throw new TorteError(code, message, { version: version || -1 });
  const refused = code === 'UNAVAILABLE' && !message.includes('may or may not have taken effect');
  throw new (refused ? TransientError : TorteError)(code, message, version ? { version } : {});
}
