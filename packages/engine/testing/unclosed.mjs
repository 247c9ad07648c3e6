// Uses the built engine and never closes it. Prints "done" if the scenario went as it should.

import { Buffer } from 'node:buffer';
import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import process from 'node:process';
import { setImmediate } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import face from '../../../dist/packages/engine/index.js';
import plans from '../../../dist/packages/protocol/plan.js';

const length = 8 << 20;
const plan = plans.packPlan([{ sourceOffset: 0, segmentId: 1, targetOffset: 0, length, rank: 0 }]);

async function start(transport) {
  const [key, clusterId, shmSocket] = [randomBytes(32), randomBytes(16), `@${randomUUID()}`];
  const server = new face.SegmentServer({ host: '127.0.0.1', port: 0, key, shmSocket });
  server.serve(clusterId, 1, await face.createDramSegment(length));
  const engine = new face.Engine({ transports: [transport] });
  const credential = createHmac('sha256', key).update(clusterId).update(Buffer.alloc(8)).digest();
  const dataAddress = `127.0.0.1:${server.port}`;
  engine.setIdentity({ clusterId, memberId: 0 });
  engine.addSegment({ id: 1, sizeBytes: length, dataAddress, shmSocket, credential });
  return async () => {
    const transfer = { opcode: 'READ', plan, start: 0, length, buffers: [face.allocate(length)] };
    const { state } = await new Promise((resolve) => engine.submit(transfer, resolve));
    if (state !== 'COMPLETE') throw new Error(state);
  };
}

async function leaveBusy() {
  const reads = await Promise.all(['local', 'shm', 'tcp'].map(start));
  await Promise.race(reads.flatMap((read) => Array.from({ length: 8 }, read)));
}

const scenarios = {
  idle: async () => (await start('tcp'))(),
  exit: leaveBusy,
  async terminate() {
    for (let round = 0; round < 5; round++) {
      const worker = new Worker(fileURLToPath(import.meta.url));
      await once(worker, 'message');
      await worker.terminate();
    }
  },
  async collect() {
    for (let round = 0; round < 256; round++) {
      face.allocate(length).fill(1);
      await setImmediate();
      if (process.memoryUsage.rss() > 128 * length) throw new Error('buffers are not collected');
    }
  },
};

if (isMainThread) {
  await scenarios[process.argv[2]]();
  process.stdout.write('done\n');
  if (process.argv[2] === 'exit') process.exit(0);
} else {
  await leaveBusy();
  parentPort.postMessage('busy');
}
