// What this machine has for RDMA. libibverbs is loaded on the first call.

import { addon } from './addon';

export interface RdmaOptions {
  /** Each `DEVICE[:PORT[:GID_INDEX]]`, in the order in which they pair. Default: all that are up. */
  rdmaDevices?: readonly string[];
  /** For each pair of NICs and each segment: 1 to 64. Default: one for each thread. */
  rdmaQueuePairs?: number;
}

export interface RdmaPort {
  device: string;
  port: number;
  state: 'ACTIVE' | 'ACTIVE_DEFER' | 'ARMED' | 'INIT' | 'DOWN' | 'UNKNOWN';
  linkLayer: 'InfiniBand' | 'Ethernet';
  mtuBytes: number;
  /** -1 if unknown. */
  numaNode: number;
  /** 0 on Ethernet. */
  lid: number;
  /** The one chosen automatically; -1, with an empty `gid`, if the port has no address. */
  gidIndex: number;
  gid: string;
  /** As the kernel has it: `RoCE v2` or `IB/RoCE v1`. */
  gidType: string;
  limits: {
    maxQp: number;
    maxQpWr: number;
    maxSge: number;
    maxCqe: number;
    maxRdAtomic: number;
    maxMessageBytes: number;
    maxRegionBytes: number;
  };
}

export interface RdmaDevices {
  /** Why there are no ports, with the remedy. */
  unavailable?: string;
  ports: RdmaPort[];
}

export function rdmaDevices(): RdmaDevices {
  return addon().rdmaDevices();
}
