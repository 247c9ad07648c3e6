// GPU memory to and from a real NVMe-oF namespace and Soft-RoCE, on the stand-ins for NVIDIA's parts.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { after, before, test } = require('node:test');
const { client, lend, startMaster, stopAll, until } = require('./testing/cluster');
const { Subsystem } = require('./testing/nvme-subsystem');

const BUILT = path.join(__dirname, '../../build/gpu');
const LOG = '/tmp/cufile.log';
const COPY_LOG = '/tmp/gpu-copies.log';

// The loader reads its search path once, at start.
if (process.env.CUFILE_LOGFILE_PATH !== LOG) {
  const env = {
    ...process.env,
    LD_LIBRARY_PATH: `${BUILT}/stand-in`,
    LD_PRELOAD: `${BUILT}/stand-in/peer_memory.so`,
    CUFILE_LOGFILE_PATH: LOG,
    STAND_IN_COPY_LOG: COPY_LOG,
  };
  const args = [...process.execArgv, module.filename];
  process.exit(spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status ?? 1);
}

const { parseNvmeofUrl } = require('../../dist/services/bufprovider/nvmeof/url');
const cuda = require(`${BUILT}/application.node`);

const MiB = 2 ** 20;
const ON_SSD = { dramReplicas: 0, nvmeofReplicas: 1 };
let pool, store, overRdma;

function upload(bytes, device = 0) {
  const address = cuda.allocate(device, bytes.length);
  cuda.upload(device, address, bytes);
  return { device, address, length: bytes.length };
}

function assertHolds({ device, address, length }, expected) {
  const bytes = Buffer.alloc(length);
  cuda.download(device, address, bytes);
  assert.ok(bytes.equals(expected));
}

async function assertReads(key, expected, offset = 0) {
  const into = upload(Buffer.alloc(expected.length));
  await store.getInto(key, into, { offset });
  assertHolds(into, expected);
}

/** Since the last call. */
function bytesThroughCufile() {
  const bytes = { read: 0, write: 0 };
  for (const [, kind, size] of fs.readFileSync(LOG, 'utf8').matchAll(/(\w+) (\d+)/g)) {
    bytes[kind] += Number(size);
  }
  fs.truncateSync(LOG);
  return bytes;
}

before(async () => {
  fs.writeFileSync(LOG, '');
  pool = new Subsystem('gpu', 65 * MiB);
  startMaster();
  const nvmeof = [parseNvmeofUrl(pool.url('tcp'))];
  await lend({ nvmeof, memoryBytes: 32 * MiB, rdmaDevices: ['rxe1'] });
  store = await client(['nvmeof']);
  overRdma = await client(['rdma'], { rdmaDevices: ['rxe0'] });
  // cuFile opens in the background, and pinned memory serves until then.
  const block = upload(randomBytes(4096));
  await until(async () => {
    await store.put('first', block, ON_SSD);
    return bytesThroughCufile().write > 0;
  });
});

after(stopAll);

test('whole blocks go through cuFile, and a ragged end through pinned memory', async () => {
  const bytes = randomBytes(2 * MiB + 5);
  await store.put('k', [upload(bytes.subarray(0, 77)), upload(bytes.subarray(77))], ON_SSD);
  assert.ok(bytes.equals((await store.get('k')).data));
  assert.deepEqual(bytesThroughCufile(), { read: 0, write: 2 * MiB });
  await assertReads('k', bytes);
  assert.deepEqual(bytesThroughCufile(), { read: 2 * MiB + 4096, write: 0 });
  await assertReads('k', bytes.subarray(65_537, 700_000), 65_537);
});

test("damaged bytes that cuFile read are CORRUPT, and never reach the caller's memory", async () => {
  const bytes = randomBytes(8192);
  await store.put('damaged', upload(bytes), ON_SSD);
  const fd = fs.openSync(pool.file, 'r+');
  fs.writeSync(fd, Buffer.of(bytes[0] ^ 1), 0, 1, fs.readFileSync(pool.file).indexOf(bytes));
  fs.closeSync(fd);
  bytesThroughCufile();
  const into = upload(Buffer.alloc(bytes.length));
  await assert.rejects(store.getInto('damaged', into), { code: 'CORRUPT' });
  assert.equal(bytesThroughCufile().read, bytes.length);
  assertHolds(into, Buffer.alloc(bytes.length));
});

test('when cuFile fails, pinned memory takes over', async () => {
  const bytes = randomBytes(MiB);
  await store.put('kept', upload(bytes), ON_SSD);
  fs.rmSync(LOG);
  fs.mkdirSync(LOG);
  await assertReads('kept', bytes);
  await store.put('later', upload(bytes), ON_SSD);
  await assertReads('later', bytes);
});

/** Gives the bytes that the get copied from VRAM staging, where only the NIC can have put them. */
async function roundTripOverRdma(device, bytes) {
  await overRdma.put('dram', upload(bytes, device));
  assert.ok(bytes.equals((await overRdma.get('dram')).data));
  fs.writeFileSync(COPY_LOG, '');
  const into = upload(Buffer.alloc(bytes.length - 3), device);
  await overRdma.getInto('dram', into, { offset: 3 });
  assertHolds(into, bytes.subarray(3));
  const sizes = fs.readFileSync(COPY_LOG, 'utf8').match(/\d+/g) ?? [];
  return sizes.reduce((sum, size) => sum + Number(size), 0);
}

test('the NIC reads and writes GPU memory that can be registered', async () => {
  assert.equal(await roundTripOverRdma(0, randomBytes(2 * MiB + 3)), 2 * MiB);
});

test('GPU memory that cannot be registered goes through pinned memory', async () => {
  assert.equal(await roundTripOverRdma(1, randomBytes(2 * MiB + 3)), 0);
});
