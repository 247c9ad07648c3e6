// `torte bench`: runs one scenario and prints its report. However a scenario ends, it deletes
// the keys that it wrote and stops the servers that it started.

import { exitBySignal, stopSignal } from '../packages/runtime/stop-signal';
import { UsageError } from '../packages/runtime/usage-error';
import { benchChurn } from './scenarios/churn';
import { benchFailover } from './scenarios/failover';
import { benchKeepShm } from './scenarios/keep-shm';
import { benchMaster } from './scenarios/master';
import { optionsFor, type BenchOptions } from './scenarios/options';
import { benchPaths } from './scenarios/paths';
import { benchRepair } from './scenarios/repair';
import { benchRestart } from './scenarios/restart';
import { benchScale } from './scenarios/scale';
import { benchSsd } from './scenarios/ssd';
import { benchTrace } from './scenarios/trace';
import { benchTransfers } from './scenarios/transfers';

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
  paths: benchPaths,
  // The AWS SDK is slow to load.
  flush: async (options, signal) =>
    (await import('./scenarios/flush.js')).benchFlush(options, signal),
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
    const { report, text } = await SCENARIOS[scenario](optionsFor(scenario, options), stop);
    process.stdout.write(`${options.json ? JSON.stringify(report) : text}\n`);
  } catch (error) {
    if (!stop.aborted) throw error;
  }
  if (stop.aborted) exitBySignal(stop.reason as NodeJS.Signals);
}
