// RDMA options, and the list of this machine's RDMA devices. libibverbs is loaded on the first
// call.

import { addon } from './addon';
import type { RdmaDevices } from './devices';

export interface RdmaOptions {
  /** Each `DEVICE[:PORT[:GID_INDEX]]`, in the order in which they pair. Default: all that are up. */
  rdmaDevices?: readonly string[];
  /** For each pair of NICs and each segment: 1 to 64. Default: one for each thread. */
  rdmaQueuePairs?: number;
}

export function rdmaDevices(): RdmaDevices {
  return addon().rdmaDevices();
}
