// Whole clusters on the kernel's NVMe target. Run by scripts/guest-test.
const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const { after, before, test } = require('node:test');
const { setTimeout: delay } = require('node:timers/promises');
const { connect } = require('../../dist/packages/client');
const { startProvider } = require('../../dist/services/bufprovider');
const { parseNvmeofUrl } = require('../../dist/services/bufprovider/nvmeof-url');
const { Subsystem } = require('./testing/nvme-subsystem');

const MiB = 2 ** 20;
const CLI = require.resolve('../../dist/packages/cli/main.js');
const ON_SSD = { dramReplicas: 0, nvmeofReplicas: 1 };
const VALUE = randomBytes(MiB + 4097);
const log = { debug() {}, info() {}, warn() {}, error() {} };
const cleanups = [];
let master, pool, provider, direct;

async function start(...args) {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  cleanups.unshift(() => child.kill('SIGKILL'));
  const [line] = await Promise.race([once(child.stdout, 'data'), once(child, 'exit')]);
  assert.match(String(line), /^ready /);
  return Object.assign(child, { address: String(line).split(/\s/)[1] });
}

async function client(transports) {
  const store = await connect({ master, transports });
  cleanups.unshift(() => store.close({ drainTimeoutMs: 0 }));
  return store;
}

async function lend(url, name) {
  const options = { master, name, listen: '127.0.0.1:0', insecure: false, memoryBytes: 0, log };
  const running = await startProvider({ ...options, nvmeof: [parseNvmeofUrl(url)] });
  cleanups.unshift(() => running.close());
  return running;
}

async function until(condition) {
  for (const since = Date.now(); Date.now() - since < 30_000; await delay(100)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`never came true: ${condition}`);
}

async function expectValue(store, key) {
  assert.ok(VALUE.equals((await store.get(key)).data));
  for (const [offset, length] of [
    [1, 1],
    [4095, 2],
    [65_537, 600_001],
    [VALUE.length - 7, 7],
  ]) {
    const { data } = await store.get(key, { offset, length });
    assert.ok(VALUE.subarray(offset, offset + length).equals(data), `${length} at ${offset}`);
  }
}

async function roundTrip(store, key) {
  await store.put(key, VALUE, ON_SSD);
  const { dramReplicated, nvmeofReplicated } = await store.stat(key);
  assert.deepEqual([dramReplicated, nvmeofReplicated], [0, 1]);
  await expectValue(store, key);
}

/** Resolves once its lease has ended and its blocks wait for it. */
async function frozenWriter() {
  const writer = await start(require.resolve('./testing/endless-writer'), master);
  writer.kill('SIGSTOP');
  const waits = await until(async () =>
    (await direct.status()).quarantine.find((q) => q.writerAddress),
  );
  assert.equal(waits.writerAddress, '127.0.0.1');
  assert.ok(waits.bytes >= MiB);
  return { writer, waits };
}

const quarantineEnds = () => until(async () => (await direct.status()).quarantinedBytes === 0);

before(async () => {
  pool = new Subsystem('pool', 21 * MiB);
  const common = ['--listen', '127.0.0.1:0', '--log-level', 'error'];
  const dir = fs.mkdtempSync('/tmp/master-');
  master = (await start(CLI, 'master', '--dir', dir, '--lease', '4s', ...common)).address;
  const flags = ['--master', master, '--name', 'lender', '--nvmeof', pool.url('tcp')];
  provider = await start(CLI, 'provider', ...flags, ...common);
  direct = await client(['nvmeof']);
});

after(async () => {
  for (const cleanup of cleanups) await cleanup();
});

test('an object round-trips over nvme-tcp, on the connection that the host has', async () => {
  await roundTrip(direct, 'kept');
  assert.deepEqual(pool.transports(), ['tcp']);
});

test('a read needs no provider', async () => {
  provider.kill('SIGSTOP');
  await expectValue(direct, 'kept').finally(() => provider.kill('SIGCONT'));
});

test('one that may not use the device goes through the provider, if it is allowed to', async () => {
  const [either, only] = [await client(['nvmeof', 'tcp']), await client(['nvmeof'])];
  process.seteuid(65_534);
  try {
    await roundTrip(either, 'relayed');
    await assert.rejects(only.get('kept', { timeoutMs: 2000 }), /Permission denied/);
  } finally {
    process.seteuid(0);
  }
  await direct.del('relayed');
});

test('a second provider is refused, and so is a namespace with other data', async () => {
  await assert.rejects(lend(pool.url('tcp'), 'second'), { code: 'CONFLICT' });
  const used = new Subsystem('used', 21 * MiB);
  fs.writeFileSync(used.file, 'a file system', { flag: 'r+' });
  await assert.rejects(lend(used.url('tcp'), 'second'), /not a Torte segment/);
  used.disconnect();
});

test('a writer frozen past its lease damages nothing, and its blocks return after it', async () => {
  const { writer } = await frozenWriter();
  const filler = VALUE.subarray(0, MiB);
  const keys = [];
  await assert.rejects(async () => {
    for (;;) {
      await direct.put(`filler-${keys.length}`, filler, { ...ON_SSD, timeoutMs: 3000 });
      keys.push(`filler-${keys.length}`);
    }
  }, /FULL|room|space/);
  assert.ok(keys.length > 0);
  writer.kill('SIGCONT');
  await quarantineEnds();
  writer.kill('SIGKILL');
  for (const key of keys) {
    assert.ok(filler.equals((await direct.get(key)).data), key);
    await direct.del(key);
  }
});

test("a dead writer's blocks wait, through a restart of the provider, for an operator", async () => {
  const { writer, waits } = await frozenWriter();
  writer.kill('SIGKILL');
  provider.kill('SIGKILL');
  await once(provider, 'exit');
  provider = await until(() => lend(pool.url('tcp'), 'lender').catch(() => undefined));
  await roundTrip(direct, 'after');
  assert.deepEqual((await direct.status()).quarantine, [waits]);
  assert.deepEqual(await direct.fence(waits.memberId), { quarantinedBytes: waits.bytes });
  await quarantineEnds();
});

test('a target that hangs ends a read, whose buffer is then left alone', async () => {
  const into = Buffer.alloc(VALUE.length);
  pool.withhold('tcp');
  await assert
    .rejects(direct.getInto('kept', into, { timeoutMs: 4000 }), /NVMe-oF target/)
    .finally(() => pool.offer('tcp'));
  await until(() => direct.get('kept').catch(() => undefined));
  assert.ok(into.equals(Buffer.alloc(into.length)));
});

test('an object round-trips over nvme-rdma, and a client connects on demand', async () => {
  await provider.close();
  pool.disconnect();
  provider = await lend(pool.url('rdma'), 'lender');
  await roundTrip(direct, 'over-rdma');
  await provider.close();
  pool.disconnect();
  assert.deepEqual(pool.transports(), []);
  await expectValue(await client(['nvmeof']), 'over-rdma');
  assert.deepEqual(pool.transports(), ['rdma']);
});
