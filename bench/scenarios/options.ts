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
  /** Which of these came from a variable or a config file, and so may be meant for other commands. */
  inherited?: { master: boolean; transports: boolean; evict: boolean };
}

/** The scenarios that can measure a running cluster. The others always start their own. */
const TAKE_MASTER = ['transfers', 'trace'];
const TAKE_TRANSPORTS = [...TAKE_MASTER, 'churn', 'ssd'];

/**
 * Drops the inherited options that the scenario would refuse, so that a host on which TORTE_MASTER is
 * set can run every benchmark. Flags stay, and the scenario refuses those that it cannot use.
 */
export function optionsFor(scenario: string, options: BenchOptions): BenchOptions {
  const { inherited, capacity } = options;
  let { master, transports, evict } = options;
  const asksForOwnCluster =
    scenario === 'trace'
      ? capacity !== undefined || (evict !== undefined && !inherited?.evict)
      : transports?.includes('local') && !inherited?.transports;
  if (inherited?.master && (asksForOwnCluster || !TAKE_MASTER.includes(scenario)))
    master = undefined;
  if (inherited?.evict && master !== undefined) evict = undefined;
  if (inherited?.transports) {
    const hasNoLocal = scenario === 'ssd' || (scenario === 'transfers' && master !== undefined);
    const usable = transports?.filter((transport) => !(hasNoLocal && transport === 'local'));
    transports = TAKE_TRANSPORTS.includes(scenario) && usable?.length ? usable : undefined;
  }
  return { ...options, master, transports, evict };
}
