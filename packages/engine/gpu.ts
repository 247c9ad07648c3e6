// Lists GPUs and checks GPU memory. The first call loads CUDA; where it cannot, each throws
// UNSUPPORTED with the reason.

import { errnoOf, messageOf, TorteError } from '../runtime/errors';
import { addon } from './addon';
import type { DeviceSpan } from './transfer';

/** In the order of their numbers. */
export function gpuNames(): string[] {
  return translated(() => addon().gpuNames());
}

/** Throws INVALID unless the span lies within one allocation on its GPU. */
export function checkDeviceSpan({ device, address, length }: DeviceSpan): void {
  translated(() => addon().checkGpuMemory(device, address, length));
}

/** The engine's own refusal of a GPU, as opposed to that of an argument. */
export function gpuRefusal(error: unknown): TorteError | undefined {
  const code = errnoOf(error);
  if (code !== 'UNSUPPORTED' && code !== 'UNAVAILABLE') return undefined;
  return new TorteError(code, messageOf(error));
}

function translated<T>(call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw gpuRefusal(error) ?? new TorteError('INVALID', messageOf(error));
  }
}
