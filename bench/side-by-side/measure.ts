// The store case: pools with room to spare, called as fast as they allow. This process is Torte's and
// Redis's client, and saves what it has after each size.

import { connect } from '../../packages/client';
import { formatSize } from '../../packages/runtime/sizes';
import { measureMemcpy, measureRawTcp } from '../harness/baselines';
import { BenchCluster } from '../harness/cluster';
import { targetOf } from '../harness/put-get';
import { poolBytes, WorkingSet } from '../harness/working-set';
import { conditionsNow, progress, torteRelease } from './conditions';
import { driven } from './driver';
import { inProcess, type Defer } from './measured-store';
import { RoundRobin } from './round-robin';
import { startMooncake } from './mooncake';
import type { StorePlan } from './plan';
import { publish } from './publish';
import { startPython } from './python';
import { startRedis } from './redis';
import { TRANSPORTS, type Results, type Transport } from './results';

export async function measureStore(plan: StorePlan, defer: Defer, signal: AbortSignal) {
  const { workingSetBytes, stores, mooncake, python } = plan;
  const conditions = conditionsNow(plan.absent);
  const { congestion } = conditions;
  progress('store: raw TCP');
  const results: Results = {
    ...conditions,
    workingSetBytes,
    rawTcp: await measureRawTcp(workingSetBytes, signal, congestion),
    existsKeysPerSecond: {},
    sizes: [],
  };

  progress('starting and warming up');
  const roundRobin = new RoundRobin(results, signal);
  const cluster = new BenchCluster();
  defer(() => cluster.stop());
  const { address: master } = await cluster.startMaster();
  await cluster.startProvider(master, poolBytes(workingSetBytes), ['--congestion', congestion]);
  const version = torteRelease();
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
      await roundRobin.add(`python-${transport}`, async () =>
        driven(await startPython(client, defer, signal)),
      );
    }
  }
  if (mooncake) {
    const setting = { bin: mooncake, poolBytes: poolBytes(workingSetBytes), workingSetBytes };
    await roundRobin.add('mooncake', async () =>
      driven((await startMooncake(setting, defer, signal)).driver),
    );
  }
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
    const tables = publish({ store: results }, plan.out);
    if (results.finished) console.log(tables);
  }
}
