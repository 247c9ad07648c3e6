import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Engine } from './engine';

const WITHOUT_VERBS = `
  const { createHmac } = require('node:crypto');
  const torte = require(${JSON.stringify(join(__dirname, '../../dist/packages/engine'))});
  (async () => {
    const [key, clusterId] = [Buffer.alloc(32), Buffer.alloc(16)];
    const server = new torte.SegmentServer({ host: '127.0.0.1', port: 0, key, shmSocket: '' });
    const medium = await torte.createDramSegment(4096);
    const keys = await server.pin(medium);
    server.serve(clusterId, 1, medium);
    const write = async (transports) => {
      const engine = new torte.Engine({ transports });
      engine.setIdentity({ clusterId, memberId: 0 });
      engine.addSegment({
        id: 1,
        sizeBytes: 4096,
        dataAddress: '127.0.0.1:' + server.port,
        shmSocket: '',
        credential: createHmac('sha256', key).update(Buffer.alloc(24)).digest(),
        rdma: { keys: [{ device: 'mlx5_0:1', rkey: 1 }] },
      });
      const transfer = torte.plainTransfer('WRITE', torte.allocate(100), 1, 0);
      const { faults } = await new Promise((done) => engine.submit(transfer, done));
      const report = engine.report();
      await engine.close();
      return faults[0]?.message ?? report;
    };
    const results = [await write(['rdma', 'tcp']), await write(['rdma'])];
    console.log(JSON.stringify([torte.rdmaDevices().unavailable, keys, ...results]));
    await server.close();
  })();
`;

test('where libibverbs cannot be loaded, tcp is used quietly and rdma alone says why not', () => {
  const dir = mkdtempSync(join(tmpdir(), 'torte-verbs-'));
  try {
    // The loader stops at the first file of that name.
    writeFileSync(join(dir, 'libibverbs.so.1'), '');
    const env = { ...process.env, LD_LIBRARY_PATH: dir };
    const output = execFileSync(process.execPath, ['-e', WITHOUT_VERBS], { env });
    const why = expect.stringMatching(/install libibverbs/);
    expect(JSON.parse(output.toString())).toEqual([
      why,
      [],
      { bytesByTransport: { tcp: 100 }, fallbacks: [] },
      why,
    ]);
  } finally {
    rmSync(dir, { recursive: true });
  }
});

test('a device that the machine lacks is refused', () => {
  expect(() => new Engine({ rdmaDevices: ['no-such-nic'] })).toThrow(
    expect.objectContaining({ name: 'TorteError', code: 'INVALID' }),
  );
});
