// How the native addon describes this machine's NVMe namespaces and RDMA ports.

export interface NvmeDevice {
  path: string;
  /** The namespace's UUID or NGUID. */
  wwid: string;
  namespaceId: number;
  sizeBytes: number;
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
