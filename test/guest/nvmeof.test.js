// Whole clusters on the kernel's NVMe target. Run by scripts/guest-test.
const assert = require('node:assert/strict');
const { randomBytes } = require('node:crypto');
const fs = require('node:fs');
const { after, before, test } = require('node:test');
const cluster = require('./testing/cluster');
const { Subsystem } = require('./testing/nvme-subsystem');

const { client, kill, start, until } = cluster;
const MiB = 2 ** 20;
const ON_SSD = { dramReplicas: 0, nvmeofReplicas: 1 };
const VALUE = randomBytes(MiB + 4097);
let pool, provider, writer, direct;

function lend(url, name) {
  const { parseNvmeofUrl } = require('../../dist/services/bufprovider/nvmeof/url');
  return cluster.lend({ name, nvmeof: [parseNvmeofUrl(url)] });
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
async function freezeWriter() {
  writer.stdin.write('late\n');
  const waits = await until(async () =>
    (await direct.status()).quarantine.find((q) => q.writerAddress),
  );
  assert.equal(waits.writerAddress, '127.0.0.1');
  assert.ok(waits.bytes >= MiB);
  return waits;
}

const quarantineEnds = () => until(async () => (await direct.status()).quarantinedBytes === 0);

before(async () => {
  pool = new Subsystem('pool', 21 * MiB);
  provider = start(
    process.execPath,
    ...cluster.providerArgs('lender', '--nvmeof', pool.url('tcp')),
  );
  writer = start(
    'nice',
    process.execPath,
    require.resolve('./testing/freezing-writer'),
    cluster.MASTER,
  );
  cluster.startMaster('--lease=6s');
  await provider.says('ready');
  direct = await client(['nvmeof']);
});

after(cluster.stopAll);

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
    await assert.rejects(only.get('kept', { timeoutMs: 3000 }), /Permission denied/);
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
  await freezeWriter();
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
  await writer.says('ended');
  for (const key of keys) {
    assert.ok(filler.equals((await direct.get(key)).data), key);
    await direct.del(key);
  }
});

test("a dead writer's blocks wait, through a restart of the provider, for an operator", async () => {
  const waits = await freezeWriter();
  await Promise.all([writer, provider].map(kill));
  provider = await lend(pool.url('tcp'), 'lender');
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
