// Attaches an NVMe-oF namespace to this host, through the code that the nvmeof transport uses.

import { TorteError, type TorteErrorCode } from '../protocol/errors';
import type { NvmeofTarget } from '../protocol/messages';
import { addon } from './addon';

export interface NvmeDevice {
  path: string;
  /** The namespace's UUID or NGUID. */
  wwid: string;
  namespaceId: number;
  sizeBytes: number;
}

const REFUSALS: TorteErrorCode[] = ['INVALID', 'UNSUPPORTED'];

/** Connects unless this host has the namespace already. */
export async function attachNamespace(target: NvmeofTarget): Promise<NvmeDevice> {
  const attaching = addon().attachNvmeof(target);
  try {
    await attaching.done;
  } catch (error) {
    const { code, message } = error as Error & { code: string };
    throw new TorteError(REFUSALS.find((known) => known === code) ?? 'UNAVAILABLE', message);
  }
  return attaching.device();
}
