// The results of a side-by-side run, which are also its JSON. They hold measurements only: ratios
// and verdicts are worked out when they are shown.

import type { RawTcpRow } from '../harness/baselines';
import type { Latency } from '../harness/measure';
import type { Pass } from '../harness/put-get';

export const TRANSPORTS = ['tcp', 'shm'] as const;
export type Transport = (typeof TRANSPORTS)[number];

export const NAMES = {
  tcp: 'Torte, tcp',
  shm: 'Torte, shm',
  'python-tcp': 'Torte Python, tcp',
  'python-shm': 'Torte Python, shm',
  mooncake: 'Mooncake',
  redis: 'Redis',
};
export type Name = keyof typeof NAMES;
export const ALL_NAMES = Object.keys(NAMES) as Name[];
export const PEERS: Name[] = ['mooncake', 'redis'];
export type Operation = keyof Pass<unknown>;

export interface StoreFigures {
  /** For each way of calling the store, the GB/s of every pass. */
  gbPerSecond: Pass<number>[][];
  latency: Pass<Latency>;
}

export interface SizeFigures {
  sizeBytes: number;
  memcpyGbPerSecond: number;
  stores: Partial<Record<Name, StoreFigures>>;
}

/** What every case records about its run. */
export interface Conditions {
  date: string;
  machine: { cpu: string; cores: number; kernel: string; node: string };
  congestion: string;
  releases: Partial<Record<Name, string>>;
  /** Why a store was not measured. */
  absent: Partial<Record<Name, string>>;
  finished: boolean;
}

/** Of the store case. */
export interface Results extends Conditions {
  workingSetBytes: number;
  rawTcp: RawTcpRow[];
  existsKeysPerSecond: Partial<Record<Name, number>>;
  sizes: SizeFigures[];
}
