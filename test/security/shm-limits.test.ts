// A provider's shared-memory socket has the limits of its data port, with a user for an address.

import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { Cluster, until } from '../testing';
import { rawClient } from '../testing/clients/raw-grpc';
import { HANDSHAKE, joinRaw, shakeHands } from '../testing/secured';

const cluster = new Cluster({ master: false, lease: '1m' });
const path = join(cluster.dir, 'shm');
const sockets: Socket[] = [];

beforeAll(async () => {
  cluster.shared = true;
  await cluster.addMaster();
  await cluster.addProvider({ flags: ['--shm-socket', path] });
});
afterEach(() => sockets.splice(0).forEach((socket) => socket.destroy()));
afterAll(() => cluster.stop());

test('one member may have 1,024 handshakes open, and leaves room for another', async () => {
  const client = rawClient(cluster);
  const [greedy, other] = await Promise.all([joinRaw(client, ''), joinRaw(client, '')]);
  const greet = async ({ lease, segments }: typeof greedy, transport: 'shm' | 'tcp' = 'shm') => {
    const { status, socket } = await shakeHands(transport, lease, segments[0]);
    sockets.push(socket);
    return status;
  };
  for (let n = 0; n < 1024; n++) expect(await greet(greedy)).toBe(HANDSHAKE.ok);
  expect([await greet(greedy), await greet(greedy, 'tcp')]).toEqual([
    HANDSHAKE.crowded,
    HANDSHAKE.crowded,
  ]);
  expect(await greet(other)).toBe(HANDSHAKE.ok);
  sockets[0].destroy();
  await until(async () => (await greet(greedy)) === HANDSHAKE.ok);
});

test('one user may have 4,096 silent connections', async () => {
  const answers: Buffer[] = [];
  for (let n = 0; n < 4097; n++) {
    sockets.push(connect(path).on('data', (answer: Buffer) => answers.push(answer)));
    await once(sockets[n], 'connect');
  }
  await until(() => answers.length > 0);
  expect(answers.map((answer) => answer.readUInt32LE(8))).toEqual([HANDSHAKE.crowded]);
});
