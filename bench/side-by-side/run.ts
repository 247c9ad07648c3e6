// The measuring process, which main.ts starts inside the network namespace. It is Torte's and Redis's
// client, and saves what it has after each size.

import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, release } from 'node:os';
import { join } from 'node:path';
import { exitBySignal, stopSignal } from '../../packages/runtime/stop-signal';
import { connect } from '../../packages/client';
import { messageOf } from '../../packages/runtime/errors';
import { formatSize } from '../../packages/runtime/sizes';
import { measureMemcpy, measureRawTcp } from '../harness/baselines';
import { BenchCluster } from '../harness/cluster';
import { targetOf } from '../harness/put-get';
import { poolBytes, WorkingSet } from '../harness/working-set';
import { inProcess, type Defer } from './measured-store';
import { RoundRobin } from './round-robin';
import { startMooncake } from './mooncake';
import { publish, ROOT } from './publish';
import { startPython } from './python';
import { startRedis } from './redis';
import { TRANSPORTS, type Name, type Results, type Transport } from './results';

export interface Plan {
  sizes: number[];
  workingSetBytes: number;
  seconds: number;
  out: string;
  stores: Name[];
  /** The bin directories of their virtual environments. */
  mooncake?: string;
  python?: string;
  absent: Results['absent'];
}

const progress = (text: string) =>
  console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${text}`);

async function measure(plan: Plan, defer: Defer, signal: AbortSignal): Promise<void> {
  const { workingSetBytes, stores, mooncake, python } = plan;
  const congestion = readFileSync('/proc/sys/net/ipv4/tcp_congestion_control', 'utf8').trim();
  const cpu = cpus().at(0)?.model ?? process.arch;
  progress('raw TCP');
  const results: Results = {
    version: 1,
    date: new Date().toISOString().slice(0, 10),
    machine: { cpu, cores: availableParallelism(), kernel: release(), node: process.versions.node },
    congestion,
    workingSetBytes,
    releases: {},
    absent: plan.absent,
    rawTcp: await measureRawTcp(workingSetBytes, signal, congestion),
    existsKeysPerSecond: {},
    sizes: [],
    finished: false,
  };

  progress('starting and warming up');
  const roundRobin = new RoundRobin(results, signal);
  const cluster = new BenchCluster();
  defer(() => cluster.stop());
  const { address: master } = await cluster.startMaster();
  await cluster.startProvider(master, poolBytes(workingSetBytes), ['--congestion', congestion]);
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as {
    version: string;
  };
  const enterTorte = async (transport: Transport): Promise<WorkingSet> => {
    const open = async () => {
      const store = await connect({ master, transports: [transport], congestion });
      defer(() => store.close());
      return store;
    };
    const [writer, reader] = [await open(), await open()];
    const workingSet = new WorkingSet(writer.alloc(workingSetBytes), reader.alloc(workingSetBytes));
    const client = {
      ...targetOf({ writer, reader }),
      release: version,
      // The client caches a plan after the second batched read of a key.
      batchedReads: 3,
      allExist: async (keys: string[]) => (await reader.exists(keys)).every(Boolean),
    };
    await roundRobin.add(transport, () => Promise.resolve(inProcess(client, workingSet, signal)));
    return workingSet;
  };
  let workingSet: WorkingSet | undefined;
  for (const transport of TRANSPORTS) {
    if (stores.includes(transport)) workingSet = await enterTorte(transport);
    if (python && stores.includes(`python-${transport}`)) {
      const client = {
        bin: python,
        release: version,
        master,
        transport,
        congestion,
        workingSetBytes,
      };
      await roundRobin.add(`python-${transport}`, () => startPython(client, defer, signal));
    }
  }
  if (mooncake)
    await roundRobin.add('mooncake', () => startMooncake(mooncake, workingSetBytes, defer, signal));
  const bytes =
    workingSet ?? new WorkingSet(Buffer.alloc(workingSetBytes), Buffer.alloc(workingSetBytes));
  if (stores.includes('redis'))
    await roundRobin.add('redis', () => startRedis(cluster.dir, bytes, defer, signal));

  progress('exists');
  await roundRobin.measureExists();
  for (const [index, sizeBytes] of plan.sizes.entries()) {
    progress(formatSize(sizeBytes));
    const nowMs = performance.now();
    const deadlineMs = nowMs + (plan.seconds * 1000 - nowMs) / (plan.sizes.length - index);
    const memcpyGbPerSecond = await measureMemcpy(bytes.slots(sizeBytes));
    const figures = await roundRobin.measureSize(sizeBytes, deadlineMs);
    results.sizes.push({ sizeBytes, memcpyGbPerSecond, stores: figures });
    results.finished = index === plan.sizes.length - 1;
    const tables = publish(results, plan.out);
    if (results.finished) console.log(tables);
  }
  progress(`wrote performance.json, .md and .svg in ${plan.out}`);
}

async function main(): Promise<void> {
  const signal = stopSignal();
  const undos: (() => unknown)[] = [];
  try {
    await measure(JSON.parse(process.argv[2]) as Plan, (undo) => undos.unshift(undo), signal);
  } catch (error) {
    if (!signal.aborted) console.error(`torte: ${messageOf(error)}`);
    process.exitCode = 1;
  }
  for (const undo of undos) await undo();
  if (signal.aborted) exitBySignal(signal.reason as NodeJS.Signals);
}

void main();
