// What this machine has for RDMA. libibverbs is loaded on the first call.

import { messageOf, TorteError } from '../protocol/errors';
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

const REFUSALS = ['INVALID', 'NOT_FOUND', 'UNAVAILABLE', 'UNSUPPORTED'] as const;

function rethrow(error: unknown): never {
  const code = REFUSALS.find((each) => each === (error as { code?: unknown }).code);
  throw code && !(error instanceof TorteError) ? new TorteError(code, messageOf(error)) : error;
}

/** Makes the addon's refusals, thrown or promised, TorteErrors. */
export function withTorteErrors<T>(call: () => T): T {
  try {
    const result = call();
    return result instanceof Promise ? (result.catch(rethrow) as T) : result;
  } catch (error) {
    rethrow(error);
  }
}
