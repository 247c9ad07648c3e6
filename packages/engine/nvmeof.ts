// Attaches an NVMe-oF namespace to this host, through the code that the nvmeof transport uses.

import type { TorteErrorCode } from '../runtime/errors';
import type { NvmeofTarget } from '../protocol/messages';
import { addon } from './addon';
import type { NvmeDevice } from './devices';
import { deviceError } from './refusals';

const REFUSALS: TorteErrorCode[] = ['INVALID', 'UNSUPPORTED'];

/** Connects unless this host has the namespace already. */
export async function attachNamespace(target: NvmeofTarget): Promise<NvmeDevice> {
  const attaching = addon().attachNvmeof(target);
  try {
    await attaching.done;
  } catch (error) {
    throw deviceError(error, REFUSALS);
  }
  return attaching.device();
}
