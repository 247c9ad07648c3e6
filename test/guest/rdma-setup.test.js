// Setting queue pairs up ahead of use, through a provider's service. Run by scripts/guest-test.
const assert = require('node:assert/strict');
const { createHmac, randomBytes } = require('node:crypto');
const { test } = require('node:test');
const { createDramSegment, Engine, SegmentServer } = require('../../dist/packages/engine');
const { providerService } = require('../../dist/services/bufprovider/grpc-service');

test('SetupRDMAConnections pairs NICs round-robin, with as many queue pairs as asked', async (t) => {
  const [key, clusterId] = [randomBytes(32), randomBytes(16)];
  const rdmaDevices = ['rxe0', 'rxe1'];
  const server = new SegmentServer({ host: '127.0.0.1', port: 0, key, shmSocket: '', rdmaDevices });
  const engine = new Engine({ rdmaDevices: ['rxe1'], rdmaQueuePairs: 3 });
  t.after(() => Promise.all([engine.close(), server.close()]));
  const medium = await createDramSegment(2 ** 20);
  const keys = await server.pin(medium);
  server.serve(clusterId, 1, medium);

  const subject = Buffer.concat([clusterId, Buffer.from([7, 0, 0, 0, 0, 0, 0, 0])]);
  engine.setIdentity({ clusterId, memberId: 7 });
  engine.addSegment({
    id: 1,
    sizeBytes: medium.sizeBytes,
    dataAddress: `127.0.0.1:${server.port}`,
    shmSocket: '',
    credential: createHmac('sha256', key).update(subject).digest(),
    rdma: { keys },
  });
  const lease = { secret: randomBytes(16) };
  const { handlers } = providerService({ session: { lease }, engine });
  const setUp = (segmentId) =>
    new Promise((resolve, reject) =>
      handlers.setupRdmaConnections({ request: { lease, segmentId } }, (error, response) =>
        error ? reject(new Error(error.details ?? error.message)) : resolve(response.pairs),
      ),
    );

  assert.deepEqual(
    await setUp(1),
    keys.map(({ device }) => ({
      localDevice: 'rxe1:1',
      remoteDevice: device,
      queuePairs: 3,
      problem: '',
    })),
  );
  assert.equal(keys.map(({ device }) => device).join(), 'rxe0:1,rxe1:1');
  await assert.rejects(setUp(2), /no segment 2/);
  await server.withdraw(1);
  await assert.rejects(setUp(1), /provider/);
});
