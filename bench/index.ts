// `torte bench`: runs one scenario and prints its report. However a scenario ends, it deletes
// the keys that it wrote and stops the servers that it started.

import { dieBy, stopSignal } from '../packages/cli/stop-signal';
import { UsageError } from '../packages/cli/usage-error';
import type { ConnectOptions } from '../packages/client';
import type { Transport } from '../packages/engine/transfer';
import { benchChurn } from './churn';
import { benchFailover } from './failover';
import { benchKeepShm } from './keep-shm';
import { benchMaster } from './master';
import { benchRepair } from './repair';
import { benchRestart } from './restart';
import { benchScale } from './scale';
import { benchSsd } from './ssd';
import { benchTrace } from './trace';
import { benchTransfers } from './transfers';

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

/** Resolves with a report for --json, and the same as text. */
type Scenario = (
  options: BenchOptions,
  signal: AbortSignal,
) => Promise<{ report: object; text: string }>;

const SCENARIOS: Record<string, Scenario> = {
  transfers: benchTransfers,
  ssd: benchSsd,
  trace: benchTrace,
  repair: benchRepair,
  'keep-shm': benchKeepShm,
  restart: benchRestart,
  failover: benchFailover,
  churn: benchChurn,
  scale: benchScale,
  master: benchMaster,
  // The AWS SDK is slow to load.
  flush: async (options, signal) => (await import('./flush.js')).benchFlush(options, signal),
};

export async function runBench(options: BenchOptions): Promise<void> {
  const { scenario = 'transfers' } = options;
  if (!Object.hasOwn(SCENARIOS, scenario)) {
    const known = Object.keys(SCENARIOS).join(', ');
    throw new UsageError(`${JSON.stringify(scenario)} is not a scenario: choose from ${known}`);
  }
  if (options.file !== undefined && scenario !== 'trace')
    throw new UsageError(`only the trace scenario takes a file: run "torte bench ${scenario}"`);
  const stop = stopSignal();
  try {
    const { report, text } = await SCENARIOS[scenario](options, stop);
    process.stdout.write(`${options.json ? JSON.stringify(report) : text}\n`);
  } catch (error) {
    if (!stop.aborted) throw error;
  }
  if (stop.aborted) dieBy(stop.reason as NodeJS.Signals);
}
