// A whole cluster on Soft-RoCE. Run by scripts/guest-test.
//
// Clients have rxe0 and rxe2, and providers rxe1 and rxe3, on two links that fail separately.
const assert = require('node:assert/strict');
const { execSync } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const fs = require('node:fs');
const { after, before, test } = require('node:test');
const { rdmaDevices } = require('../../dist/packages/engine');
const cluster = require('./testing/cluster');

const { kill, start, until } = cluster;
const MiB = 2 ** 20;
const VALUE = randomBytes(12 * MiB + 77);
const warnings = [];
let providers, strict;

const ip = (command) => execSync(`ip ${command}`);
const packets = (device) =>
  Number(fs.readFileSync(`/sys/class/infiniband/${device}/ports/1/hw_counters/rcvd_pkts`));

const providerArgs = (name) =>
  cluster.providerArgs(name, '--memory=64MiB', '--transport=rdma', '--rdma-devices=rxe1,rxe3');
const client = (transports) => cluster.client(transports, { rdmaDevices: ['rxe0', 'rxe2:1'] });

/** Calls `fault` once the transfer has moved some of its bytes, and not all. */
async function interrupt(store, transfer, fault) {
  const moved = () => store.bytesByTransport().rdma;
  const atStart = moved();
  const ended = transfer();
  await until(() => moved() > atStart, 1);
  assert.ok(moved() - atStart < VALUE.length, 'the transfer ended before the fault');
  fault();
  return ended;
}

/** Faster than `ip`, which would take as long to start as the transfer takes. */
function setLink(name, up) {
  fs.writeFileSync(`/sys/class/net/${name}/flags`, up ? '0x1003' : '0x1002');
}

const expectValue = async (store, key) => assert.ok(VALUE.equals((await store.get(key)).data));
const fallbacks = async () => (await strict.status()).transports.flatMap((each) => each.fallbacks);

async function usesBothNics(store) {
  const into = store.alloc(VALUE.length);
  const atStart = ['rxe0', 'rxe2'].map(packets);
  await store.getInto('large', into);
  assert.ok(VALUE.equals(into));
  const least = VALUE.length / 4096 / 8;
  return ['rxe0', 'rxe2'].every((device, i) => packets(device) - atStart[i] > least);
}

before(async () => {
  process.on('warning', ({ message }) => warnings.push(message));
  ip('link add veth2 mtu 9000 type veth peer name veth3 mtu 1500');
  for (const n of [2, 3]) {
    ip(`address add 198.51.100.${n}/24 dev veth${n}`);
    setLink(`veth${n}`, true);
    execSync(`rdma link add rxe${n} type rxe netdev veth${n}`);
  }
  const [a, b] = ['a', 'b'].map((name) => start(process.execPath, ...providerArgs(name)));
  const unprivileged = start(
    ...['nice', 'prlimit', '--memlock=1048576', 'setpriv', '--bounding-set=-ipc_lock'],
    ...[
      process.execPath,
      '--require',
      require.resolve('./testing/await-cue'),
      ...providerArgs('c'),
    ],
  );
  providers = { a, b, unprivileged };
  cluster.startMaster();
  await Promise.all([a.says('ready'), b.says('ready')]);
  strict = await client(['rdma']);
});

after(async () => {
  await cluster.stopAll();
  setLink('veth0', true);
});

test('each device has its RoCE v2 address chosen', () => {
  const { gid, gidType, state, mtuBytes } = rdmaDevices().ports[0];
  assert.deepEqual(
    [gid, gidType, state, mtuBytes],
    [`::ffff:${process.env.RDMA_ADDR0}`, 'RoCE v2', 'ACTIVE', 4096],
  );
});

test('put, get and replicate go over rdma alone', async () => {
  await strict.put('large', VALUE, { dramReplicas: 1 });
  await expectValue(strict, 'large');
  await strict.replicate('large', { dramReplicas: 2 });
  assert.equal((await strict.stat('large')).dramReplicated, 2);
  await until(async () => {
    const { transports } = await strict.status();
    assert.ok(transports.every((each) => Object.keys(each.bytesByTransport).join() === 'rdma'));
    const copiers = transports.filter(({ provider }) => provider);
    return copiers.reduce((sum, each) => sum + each.bytesByTransport.rdma, 0) >= VALUE.length;
  });
});

test("one large get uses both NICs, by the devices' own counters", async () => {
  assert.ok(await usesBothNics(strict));
});

test('a put whose link goes down finishes on the other, and the link is used again', async () => {
  const source = Buffer.from(VALUE);
  const registration = strict.register(source);
  const put = () => strict.put('cut', source, { dramReplicas: 1 });
  await interrupt(strict, put, () => setLink('veth2', false));
  registration.close();
  await expectValue(strict, 'cut');
  await until(async () => (await fallbacks()).some((text) => /rail from rxe2:1/.test(text)));
  setLink('veth2', true);
  await until(() => usesBothNics(strict));
  await strict.del('cut');
});

test('with every link down, a get falls back to tcp unless only rdma is allowed', async (t) => {
  const store = await client(['rdma', 'tcp']);
  const setLinks = (up) => ['veth0', 'veth2'].forEach((name) => setLink(name, up));
  t.after(() => setLinks(true));
  await interrupt(
    store,
    () => expectValue(store, 'large'),
    () => setLinks(false),
  );
  assert.ok(store.bytesByTransport().tcp > 0);
  await until(async () => (await fallbacks()).some((text) => /in place of rdma/.test(text)));
  await expectValue(store, 'large');
  const told = warnings.filter((text) => /in place of rdma/.test(text));
  const addresses = new Set(told.map((text) => /to (\S+): /.exec(text)[1]));
  assert.ok(told.length > 0 && told.length === addresses.size, told.join('\n'));
  await assert.rejects(strict.get('large', { length: 10, timeoutMs: 15_000 }), /rdma transport/);
  assert.equal(strict.bytesByTransport().tcp, 0);

  setLinks(true);
  const { rdma } = store.bytesByTransport();
  await until(async () => {
    await store.get('large', { length: 10 });
    return store.bytesByTransport().rdma > rdma;
  });
  await store.close();
  await until(() => strict.get('large', { length: 10 }).catch(() => false));
});

test('a get whose provider is killed ends with the bytes of the other copy', async () => {
  await interrupt(
    strict,
    () => expectValue(strict, 'large'),
    () => providers.a.kill('SIGKILL'),
  );
  await kill(providers.b);
  await assert.rejects(strict.get('large', { timeoutMs: 3000 }), /provider/);
});

test('a provider that may not lock its memory serves over tcp, and names the fix', async () => {
  providers.unprivileged.stdin.end();
  await providers.unprivileged.says('ready');
  const store = await client(['rdma', 'tcp']);
  await store.put('small', VALUE.subarray(0, 100), { dramReplicas: 1 });
  assert.equal(store.bytesByTransport().tcp, 100);
  await until(async () => (await fallbacks()).some((text) => /ulimit -l/.test(text)));
});
