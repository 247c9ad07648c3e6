// The options of `torte bench`, which every scenario receives.

import type { ConnectOptions } from '../../packages/client';
import type { Transport } from '../../packages/engine/transfer';

export interface BenchOptions {
  /** Default: transfers. */
  scenario?: string;
  /** Without it, a Master and a provider are started for the run. */
  master?: string;
  /** For that Master. */
  credentials?: Pick<ConnectOptions, 'token' | 'tokenFile' | 'tls'>;
  transports?: readonly Transport[];
  sizes?: number[];
  workingSetBytes?: number;
  objects?: number;
  clients?: number;
  etcd?: string[];
  backing?: string;
  /** The trace to replay, and the cache to replay it against. */
  file?: string;
  capacity?: number;
  blockBytes?: number;
  evict?: string;
  json: boolean;
}
