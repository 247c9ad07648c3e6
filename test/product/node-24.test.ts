// The other tests run on whichever Node started them, which may be as old as 20. Here the Master,
// the providers, a client and the command all run on Node 24, from the same build.

import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expectBytes, payload, ROOT, TRANSPORTS, withCluster } from '../testing';
import type { ScriptContext, Transport } from '../testing';

const VERSION = '24.23.0';
const SIZE_BYTES = 3 * 2 ** 20 + 123;
const INSTALL_TIMEOUT_MS = 600_000;

const node = { interpreter: '' };
beforeAll(async () => {
  const args = [join(ROOT, 'scripts/node-version.js'), VERSION];
  node.interpreter = (await promisify(execFile)(process.execPath, args)).stdout.trim();
}, INSTALL_TIMEOUT_MS);

async function copy({ torte, args: transport, say }: ScriptContext<Transport>) {
  const store = await torte.connect({ transports: [transport] });
  const options = { dramReplicas: 2, nvmeofReplicas: 1, flush: 'eager' } as const;
  await store.put(transport, (await store.get('source'))!.data, options);
  await store.close();
  say(process.versions.node);
}

test('a cluster on Node 24 stores, flushes and restarts, and Node warns of nothing', () =>
  withCluster({ master: false }, async (cluster) => {
    await cluster.addMaster({ ...node, flags: ['--backing', join(cluster.dir, 'backing')] });
    for (const disk of ['a', 'b']) {
      await cluster.addProvider({ ...node, flags: ['--disk', `${disk}:64MiB`] });
    }
    const input = payload(1, SIZE_BYTES);
    expect(await cluster.cli(['put', 'source', '-'], { ...node, input })).toMatchObject({
      code: 0,
    });
    const store = await cluster.connect();
    for (const transport of TRANSPORTS) {
      expect(await cluster.script(copy, transport, node).hear()).toBe(VERSION);
    }

    await cluster.master.restart();
    for (const key of TRANSPORTS) {
      expectBytes((await cluster.cli(['get', key], node)).stdoutBytes, input);
      expect(await store.stat(key)).toMatchObject({ dramReplicated: 2, nvmeofReplicated: 1 });
    }
    expect(cluster.logs()).not.toMatch(/\(node:\d+\).*Warning/);
  }));
