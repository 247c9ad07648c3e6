// The Python client on Soft-RoCE and on the kernel's NVMe target. Run by scripts/guest-test.
const assert = require('node:assert/strict');
const { randomBytes } = require('node:crypto');
const path = require('node:path');
const { after, before, test } = require('node:test');
const cluster = require('./testing/cluster');
const { Subsystem } = require('./testing/nvme-subsystem');

const MiB = 2 ** 20;
const VALUE = randomBytes(MiB + 4097);
let pool, python, typescript;

/** Python copies a key to another, with only this transport. */
async function copies(transport, tier) {
  await typescript.put('original', VALUE, { dramReplicas: 0, [`${tier}Replicas`]: 1 });
  python.stdin.write(`${transport} ${tier} original copy-${transport}\n`);
  await python.says(`${transport}=${2 * VALUE.length}`);
  assert.ok(VALUE.equals((await typescript.get(`copy-${transport}`)).data));
}

before(async () => {
  python = cluster.start(
    ...['env', `PYTHONPATH=${path.join(__dirname, '../../packages/python/src')}`],
    ...[`${process.env.PYTHON_BIN}/python`, '-B', path.join(__dirname, 'testing/copier.py')],
    cluster.MASTER,
  );
  const { parseNvmeofUrl } = require('../../dist/services/bufprovider/nvmeof/url');
  pool = new Subsystem('python', 21 * MiB);
  cluster.startMaster();
  const nvmeof = [parseNvmeofUrl(pool.url('tcp'))];
  await cluster.lend({ name: 'lender', memoryBytes: 32 * MiB, nvmeof });
  typescript = await cluster.client(['tcp']);
});

after(async () => {
  await cluster.stopAll();
  pool.disconnect();
});

test('Python gets and puts over RDMA', () => copies('rdma', 'dram'));

test('Python gets and puts on an NVMe-oF segment', () => copies('nvmeof', 'nvmeof'));
