// Checks what callers pass. They may not be using TypeScript, so nothing is taken on trust.

import { isUint8Array } from 'node:util/types';
import { checkDeviceSpan } from '../engine';
import { TorteError } from '../runtime/errors';
import { MAX_BUFFERS_PER_TASK, MAX_TIMEOUT_MS } from '../protocol/limits';
import {
  FlushMode as WireFlushMode,
  type ReplicateConfig as WireConfig,
} from '../protocol/messages';
import type { Span } from './spans';
import type { DeviceBuffer, FlushMode, OperationOptions, ReplicateConfig } from './types';

const FLUSH_MODES: Record<FlushMode, WireFlushMode> = {
  none: WireFlushMode.FLUSH_MODE_UNSPECIFIED,
  lazy: WireFlushMode.FLUSH_MODE_LAZY,
  eager: WireFlushMode.FLUSH_MODE_EAGER,
};

const MAX_U32 = 2 ** 32 - 1;
const MAX_DEVICE = 2 ** 31 - 1;

export function invalid(message: string): TorteError {
  return new TorteError('INVALID', message);
}

export function shown(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  return typeof value === 'number' || value === null ? String(value) : `a ${typeof value}`;
}

export function checkCount(
  name: string,
  value: unknown,
  most = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= most) {
    return value;
  }
  throw invalid(`${name} must be a whole number from 0 to ${most}, not ${shown(value)}`);
}

export function checkDuration(name: string, value: unknown): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'number' && value > 0) return Math.min(value, MAX_TIMEOUT_MS);
  throw invalid(`${name} must be a number of milliseconds above 0, not ${shown(value)}`);
}

export function checkTtl(value: unknown): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'number' && value > 0 && value <= Number.MAX_SAFE_INTEGER)
    return Math.ceil(value);
  throw invalid(
    `ttlMs must be a finite number of milliseconds above 0, not ${shown(value)}: leave it out for a key that never expires`,
  );
}

export function checkFlag(name: string, value: unknown): boolean | undefined {
  if (value === undefined || typeof value === 'boolean') return value;
  throw invalid(`${name} must be true or false, not ${shown(value)}`);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw invalid(`${name} must be a function, not ${shown(value)}`);
}

export function checkDrainTimeout(value: unknown): number | undefined {
  if (value === undefined || (typeof value === 'number' && value >= 0)) return value;
  throw invalid(`drainTimeoutMs must be a number of milliseconds, not ${shown(value)}`);
}

export function checkExposable(buffer: unknown): Uint8Array {
  if (!isUint8Array(buffer) || buffer.length === 0) {
    throw invalid('expose takes a Uint8Array, such as a Buffer, of at least one byte');
  }
  if ('resizable' in buffer.buffer && buffer.buffer.resizable) {
    throw invalid('memory that can shrink cannot be exposed: use a buffer of fixed length');
  }
  return buffer;
}

export function checkOptions(options: unknown): OperationOptions {
  if (typeof options !== 'object' || options === null) {
    throw invalid(`options must be an object, not ${shown(options)}`);
  }
  const { timeoutMs, signal } = options as OperationOptions;
  if (signal !== undefined && typeof (signal as AbortSignal | null)?.aborted !== 'boolean') {
    throw invalid('signal must be an AbortSignal');
  }
  return { timeoutMs: checkDuration('timeoutMs', timeoutMs), signal };
}

/** Only the fields that are given. */
export function checkConfigChange({
  dramReplicas,
  nvmeofReplicas,
  flush,
}: ReplicateConfig): Partial<WireConfig> {
  if (flush !== undefined && !Object.hasOwn(FLUSH_MODES, flush)) {
    throw invalid(`flush must be 'eager', 'lazy' or 'none', not ${shown(flush)}`);
  }
  return {
    dramReplicas: checkCount('dramReplicas', dramReplicas, MAX_U32),
    nvmeofReplicas: checkCount('nvmeofReplicas', nvmeofReplicas, MAX_U32),
    flush: flush && FLUSH_MODES[flush],
  };
}

export function checkConfig(config: ReplicateConfig): WireConfig {
  const {
    dramReplicas = 1,
    nvmeofReplicas = 0,
    flush = FLUSH_MODES.none,
  } = checkConfigChange(config);
  return { dramReplicas, nvmeofReplicas, flush };
}

/** Gives a list of its own, so that the caller's may change. */
export function checkBuffers(buffers: unknown): Span[] {
  if (isUint8Array(buffers)) return [buffers];
  const list: unknown[] = Array.isArray(buffers) ? [...(buffers as unknown[])] : [buffers];
  if (list.length > MAX_BUFFERS_PER_TASK) {
    throw invalid(`a task takes at most ${MAX_BUFFERS_PER_TASK} buffers: join some`);
  }
  if (list.every(isUint8Array)) return list;
  if (list.every(namesDevice)) {
    // An empty tensor has a null address, which the engine does not take.
    return list.map(checkDeviceBuffer).filter(({ length }) => length > 0);
  }
  if (list.some(namesDevice) && list.some(isUint8Array)) {
    throw invalid('host and GPU buffers cannot be mixed in one task: use one kind');
  }
  throw invalid(
    'buffers must be a Uint8Array (such as a Buffer) or an array of them, or likewise DeviceBuffers',
  );
}

export function namesDevice(buffer: unknown): buffer is { device: unknown } {
  return typeof buffer === 'object' && buffer !== null && 'device' in buffer;
}

/** Gives a copy, so that the caller's may change. */
export function checkDeviceBuffer(buffer: object): DeviceBuffer {
  const { device, address, length } = buffer as Record<string, unknown>;
  if (typeof address !== 'bigint' || address !== BigInt.asUintN(64, address)) {
    throw invalid(`a DeviceBuffer's address must be a bigint of 64 bits, not ${shown(address)}`);
  }
  const checked = {
    device: checkCount("a DeviceBuffer's device", device ?? null, MAX_DEVICE) ?? 0,
    address,
    length: checkCount("a DeviceBuffer's length", length ?? null) ?? 0,
  };
  checkDeviceSpan(checked);
  return checked;
}
