// Once a task has ended its buffers are the caller's, to change or to drop.

import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, sharedCluster, TRANSPORTS, type ScriptContext, type Transport } from '../testing';

const ASAN_ADDON = join(ROOT, 'build/asan/torte.node');
const onCluster = sharedCluster({ memory: '256MiB' });

async function interruptTransfers({
  torte,
  payload,
  args: transport,
  say,
}: ScriptContext<Transport>) {
  const SIZE_BYTES = 8 * 2 ** 20;
  const store = await torte.connect({ transports: [transport] });
  const data = payload(1, SIZE_BYTES);
  const canary = Buffer.alloc(SIZE_BYTES, 0xca);
  const moved = () => store.bytesByTransport()[transport];
  const prefix = `${process.pid}/`;
  await store.put(`${prefix}source`, data);

  const ends: Record<string, number> = {};
  let lateWrites = 0;
  let damagedObjects = 0;
  const enough = () =>
    ['get', 'put'].every((kind) =>
      ['CANCELED', 'TIMEOUT'].every((state) => ends[`${kind} ${state}`] >= 4),
    );
  for (let round = 0; round < 32 || !enough(); round++) {
    const kind = round & 1 ? 'put' : 'get';
    const options = round & 2 ? { timeoutMs: 1 + (round % 5) } : {};
    const start = (key: string, buffer: Buffer) =>
      kind === 'put'
        ? store.asyncPut(prefix + key, buffer.fill(data), options)
        : store.asyncGet(`${prefix}source`, buffer, options);
    const kept = round & 4 ? store.alloc(SIZE_BYTES) : Buffer.alloc(SIZE_BYTES);
    const before = moved();
    // Nothing but the task refers to the second buffer.
    const tasks = [start('kept', kept), start('dropped', Buffer.alloc(SIZE_BYTES))];
    if (!options.timeoutMs) {
      gc!();
      while (moved() === before) await new Promise(setImmediate);
      for (const task of tasks) store.cancelTask(task);
    }
    await store.waitTask(tasks[0]);
    kept.set(canary);
    for (const task of tasks) {
      const end = `${kind} ${(await store.waitTask(task)).state}`;
      ends[end] = (ends[end] ?? 0) + 1;
    }
    gc!();

    const stored = (await store.get(`${prefix}kept`)) ?? (await store.get(`${prefix}source`));
    if (!stored?.data.equals(data)) damagedObjects++;
    if (!kept.equals(canary)) lateWrites++;
  }
  await Promise.all(['source', 'kept', 'dropped'].map((key) => store.del(prefix + key)));
  await store.close();
  say({
    lateWrites,
    damagedObjects,
    failed: Object.keys(ends).filter((end) => /FAILED|INVALID/.test(end)),
  });
}

function expectSafe(transport: Transport, env: NodeJS.ProcessEnv): Promise<void> {
  return onCluster(async (cluster) => {
    const client = cluster.script(interruptTransfers, transport, {
      env,
      nodeFlags: ['--expose-gc'],
    });
    expect(await client.hear(100_000)).toEqual({ lateWrites: 0, damagedObjects: 0, failed: [] });
    expect(await client.exited).toEqual({ code: 0, signal: null });
    expect(client.stderr).toBe('');
  });
}

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('canceled and timed-out tasks leave their buffers alone', () => expectSafe(transport, {}));

  const sanitized = existsSync(ASAN_ADDON) ? test : test.skip;
  sanitized('AddressSanitizer finds nothing (its addon is built by scripts/native-test)', () => {
    const pathOf = (library: string) =>
      execFileSync('c++', [`-print-file-name=${library}`], { encoding: 'utf8' }).trim();
    return expectSafe(transport, {
      TORTE_ADDON: ASAN_ADDON,
      LD_PRELOAD: ['libasan.so', 'libstdc++.so'].map(pathOf).join(' '),
      // Node does not free everything before it exits.
      ASAN_OPTIONS: 'detect_leaks=0',
    });
  });
});
