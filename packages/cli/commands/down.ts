// `torte down`: flushes and stops a cluster that `up` started, and returns once every process of it
// has ended. It signals only processes whose identity the cluster record confirms.
import { setTimeout as sleep } from 'node:timers/promises';
import { isLoopback, parseAddress, reachable } from '../../runtime/address';
import { errnoOf, messageOf, TorteError } from '../../runtime/errors';
import {
  clusterIn,
  defaultDir,
  isRunning,
  removeRecord,
  runningClusters,
} from '../process/cluster-record';
import type { ClusterRecord, ProcessIdentity } from '../process/cluster-record';
import { callerSettingsOf } from '../settings/credentials';
import type { Invocation } from '../settings/resolve';
import { systemReason } from '../process/failure';
import { STOP_NOW } from '../../runtime/stop-signal';
import { shellWord, showName, toJson } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';

/** Longer than `up` gives its providers and then its Master. */
const STOP_GRACE_MS = 25_000;
const POLL_MS = 20;

export async function run({ settings, given }: Invocation<'down'>): Promise<void> {
  // A --master that was typed outranks a directory from the environment or a file.
  const flags = given.map(({ origin }) => origin);
  const dir = flags.includes('--master') && !flags.includes('--dir') ? undefined : settings.dir;
  const cluster = dir ? clusterIn(dir) : find(settings.master);
  if (cluster) {
    await prepare(cluster, settings);
    await stop(cluster);
  }
  if (settings.json) {
    console.log(toJson({ stopped: !!cluster, dir: cluster?.dir, master: cluster?.address }));
  } else if (cluster) {
    console.log(`stopped the cluster in ${showName(cluster.dir)}`);
  } else {
    console.log(`no cluster is running${dir ? ` in ${showName(dir)}` : ''}`);
  }
}

function find(masters: string[] | undefined): ClusterRecord | undefined {
  const running = runningClusters();
  if (masters) {
    const cluster = running.find(({ address }) => address && masters.some((m) => same(m, address)));
    if (cluster) return cluster;
    throw new TorteError(
      'UNAVAILABLE',
      `no cluster that you started with "torte up" is running at ${masters.join(',')}: name its ` +
        'directory with --dir, or stop a Master that was started by itself with SIGTERM',
    );
  }
  if (running.length === 1) return running[0];
  const usual = clusterIn(defaultDir());
  if (usual || running.length === 0) return usual;
  const choices = running.map(({ dir, address }) => `  --dir ${shellWord(dir)}  ${address ?? ''}`);
  throw new UsageError(`several clusters are running: choose one of\n${choices.join('\n')}`);
}

function same(asked: string, listening: string): boolean {
  const [a, b] = [asked, listening].map((address) => parseAddress(reachable(address)));
  const isAlias =
    [a.host, b.host].includes('localhost') && isLoopback(a.host) && isLoopback(b.host);
  return a.port === b.port && (a.host === b.host || isAlias);
}

async function prepare(
  { address, processes, caller }: ClusterRecord,
  { force, timeout, ...settings }: Invocation<'down'>['settings'],
): Promise<void> {
  for (const one of processes) signal(one, 'SIGCONT');
  if (force || !address) return;
  try {
    const { flushBeforeStop } = await import('../client/flush-before-stop.js');
    const given = Object.entries(callerSettingsOf(settings)).filter(([, value]) => value);
    await flushBeforeStop(address, timeout, { ...caller, ...Object.fromEntries(given) });
  } catch (error) {
    // It was stopping already.
    if (!isRunning(processes[0])) return;
    throw new TorteError(
      error instanceof TorteError && error.code !== 'NOT_FOUND' ? error.code : 'UNAVAILABLE',
      `cannot flush, so the cluster is still running: ${messageOf(error)}. Try again, or use ` +
        '"torte down --force" and lose what is only in memory',
    );
  }
}

async function stop({ dir, processes }: ClusterRecord): Promise<void> {
  // `up` stops its servers in order. Were it gone, they would be stopping already.
  signal(processes[0], STOP_NOW);
  if (!(await haveEnded(processes))) {
    for (const one of processes) signal(one, 'SIGKILL');
    if (!(await haveEnded(processes))) {
      const pids = processes.filter(isRunning).map(({ pid }) => pid);
      throw new TorteError('TIMEOUT', `processes ${pids.join(', ')} did not end on SIGKILL`);
    }
  }
  if (!clusterIn(dir)) removeRecord(dir);
}

function signal(target: ProcessIdentity, name: NodeJS.Signals): void {
  try {
    if (isRunning(target)) process.kill(target.pid, name);
  } catch (error) {
    if (errnoOf(error) === 'ESRCH') return;
    throw new TorteError(
      'DENIED',
      `cannot stop process ${target.pid}: ${systemReason(error)}; run as the user who started it`,
    );
  }
}

async function haveEnded(processes: ProcessIdentity[]): Promise<boolean> {
  const deadlineMs = performance.now() + STOP_GRACE_MS;
  while (processes.some(isRunning)) {
    if (performance.now() > deadlineMs) return false;
    await sleep(POLL_MS);
  }
  return true;
}
