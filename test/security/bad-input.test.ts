// What a server cannot use gets a clear refusal, and the servers carry on.

import { connect as connectSocket } from 'node:net';
import { status } from '@grpc/grpc-js';
import { connect } from 'torte';
import { ErrorCode, SessionResponse } from '../../packages/protocol/messages';
import { MiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  expectFailure,
  expectIntact,
  fillPool,
  freeAddress,
  payload,
  sharedCluster,
  TRANSPORTS,
  until,
  untilPoolIsEmpty,
  withCluster,
  type Cluster,
} from '../testing';
import { callRaw, MASTER, openRawStream, rawClient } from '../testing/clients/raw-grpc';

const onCluster = sharedCluster({ providers: 2, memory: '16MiB' });

/** Clients from before `body` and from after it are both served, by the same processes. */
function survives(body: (cluster: Cluster) => Promise<void>): Promise<void> {
  return onCluster(async (cluster) => {
    const earlier = await cluster.connect({ transports: ['tcp'] });
    await earlier.put('canary', payload(1, MiB), { dramReplicas: 2 });
    await body(cluster);
    const later = await cluster.connect({ transports: ['shm'] });
    expectBytes((await later.get('canary'))?.data, payload(1, MiB));
    await earlier.put('canary', payload(2, MiB), { dramReplicas: 2 });
    await earlier.del('canary');
    for (const { child } of [cluster.master, ...cluster.providers])
      expect(child.running).toBe(true);
  });
}

/** Resolves when the connection has closed. With `hangUp` this end closes first. */
function sendBytes(address: string, bytes: Buffer, hangUp = false): Promise<unknown> {
  const [host, port] = address.split(':');
  const socket = connectSocket(Number(port), host).resume();
  socket.on('error', () => {});
  if (hangUp) socket.end(bytes);
  else socket.write(bytes);
  return new Promise((resolve) => socket.on('close', resolve));
}

describe('raw bytes', () => {
  const GARBAGE = [
    payload(7, MiB),
    Buffer.alloc(4096, 0),
    Buffer.alloc(4096, 0xff),
    Buffer.from(`GET / HTTP/1.1\r\nHost: localhost\r\nUser-Agent: ${'x'.repeat(200)}\r\n\r\n`),
  ];
  const PORTS: Record<string, (cluster: Cluster) => string> = {
    "a provider's data port": (cluster) => cluster.providers[0].dataAddress,
    "a provider's control port": (cluster) => cluster.providers[0].address,
    "the Master's port": (cluster) => cluster.master.address,
  };

  test.each(Object.keys(PORTS))('on %s end only their own connection', (port) =>
    survives(async (cluster) => {
      const address = PORTS[port](cluster);
      for (const bytes of GARBAGE) await sendBytes(address, bytes);
      for (const length of [0, 1, 7]) await sendBytes(address, payload(7, length), true);
    }),
  );
});

describe('the control stream', () => {
  const encode = MASTER.Session.requestSerialize;
  const HELLO = encode({ hello: { minVersion: 1, maxVersion: 1, host: 'test', attempt: 1 } });
  const key = Buffer.from('canary');
  const openSession = (cluster: Cluster) =>
    openRawStream(rawClient(cluster), '/torte.v1.Master/Session');
  const HUGE_SETTLED = encode({ settledBelow: `${2n ** 63n}` });
  const HUGE_MEMBER = MASTER.GetSegment.requestSerialize({
    lease: { memberId: `${2n ** 53n + 1n}` },
  });
  const MALFORMED = Buffer.from([0x22, 0xff, 0xff, 0xff, 0x7f, 0x01]);

  test.each<[string, Uint8Array[]]>([
    ['malformed protobuf', [MALFORMED]],
    ['malformed protobuf after Hello', [HELLO, MALFORMED]],
    ['a value above 2^53', [HELLO, HUGE_SETTLED]],
    ['an operation before Hello', [encode({ operations: [{ id: 1, delete: { key } }] })]],
    ['a second Hello', [HELLO, HELLO]],
    [
      'a protocol version from the future',
      [encode({ hello: { minVersion: 99, maxVersion: 99, attempt: 1 } })],
    ],
  ])('is ended, with a reason, by %s', (_, messages) =>
    survives(async (cluster) => {
      const session = openSession(cluster);
      for (const message of messages) session.send(message);
      const { code, details } = await session.ended;
      expect([status.INVALID_ARGUMENT, status.UNIMPLEMENTED, status.INTERNAL]).toContain(code);
      expect(details).toMatch(/\w+ \w+/);
    }),
  );

  test('answers each senseless operation with a failure of its own', () =>
    survives(async (cluster) => {
      const config = { dramReplicas: 1 };
      const operations = [
        {},
        { lookup: { key, offset: Number.MAX_SAFE_INTEGER } },
        { lookup: { key: Buffer.alloc(1025, 'k') } },
        { commit: { key: Buffer.from([0xff, 0xfe]), config } },
        { commit: { key, config, allocations: [404] } },
        { commit: { key, config, checksums: Buffer.alloc(3) } },
        { allocate: { length: MiB } },
        { allocate: { length: Number.MAX_SAFE_INTEGER, config } },
        { allocate: { offset: 1, length: MiB, config } },
        { allocate: { length: MiB, config: { dramReplicas: 2 ** 32 - 1 } } },
      ].map((operation, i) => ({ id: i + 1, ...operation }));
      const session = openSession(cluster);
      session.send(HELLO);
      session.send(encode({ releases: [404], operations }));

      const results = () =>
        session.received.flatMap((bytes) => SessionResponse.decode(bytes).results);
      await until(() => results().length === operations.length);
      for (const result of results()) {
        expect(result).toMatchObject({
          id: result.id,
          failure: { message: expect.stringMatching(/\w+ \w+/) },
        });
        expect(result.failure?.code).not.toBe(ErrorCode.ERROR_CODE_UNSPECIFIED);
      }
    }));

  test('has unary calls beside it that refuse malformed and leaseless requests', () =>
    survives(async (cluster) => {
      const master = rawClient(cluster);
      const provider = rawClient(cluster, cluster.providers[0].address);
      const EMPTY = Buffer.alloc(0);
      for (const [client, method, request] of [
        [master, 'Master/List', MALFORMED],
        [master, 'Master/GetSegment', HUGE_MEMBER],
        [master, 'Master/RegisterSegment', EMPTY],
        [master, 'Master/UnregisterSegment', EMPTY],
        [provider, 'BufProvider/SetupSegment', EMPTY],
        [provider, 'BufProvider/Fence', EMPTY],
        [provider, 'BufProvider/Fence', MALFORMED],
      ] as const) {
        await expect(callRaw(client, `/torte.v1.${method}`, request)).rejects.toMatchObject({
          details: expect.stringMatching(/\w+ \w+/),
        });
      }
    }));
});

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('an offset past the end is INVALID', () =>
    survives(async (cluster) => {
      const store = await cluster.connect({ transports: [transport] });
      for (const offset of [MiB + 1, Number.MAX_SAFE_INTEGER]) {
        await expectFailure(store.get('canary', { offset }), 'INVALID', /offset/);
        await expectFailure(
          store.getInto('canary', Buffer.alloc(1), { offset }),
          'INVALID',
          /offset/,
        );
      }
    }));

  test('a full pool answers FULL, loses nothing, and takes puts again after a delete', () =>
    withCluster({ memory: '16MiB' }, async (cluster) => {
      const store = await cluster.connect({ transports: [transport] });
      await expectFailure(store.put('huge', Buffer.alloc(17 * MiB)), 'FULL');
      await untilPoolIsEmpty(store);
      const fillers = await fillPool(store, MiB);
      await expectFailure(store.put(fillers[0].key, payload(1, MiB)), 'FULL', /delete|provider/);
      await expectIntact(store, fillers);

      await store.del(fillers[0].key);
      await store.put('fits', payload(1, MiB));
      expectBytes((await store.get('fits'))?.data, payload(1, MiB));
    }));
});

test('a key is limited to 1,024 bytes, not characters', () =>
  survives(async (cluster) => {
    const store = await cluster.connect();
    for (const key of ['k'.repeat(1025), 'é'.repeat(513), 'k'.repeat(10 * MiB)]) {
      const calls = [
        () => store.put(key, Buffer.alloc(1)),
        () => store.get(key),
        () => store.del(key),
        () => store.stat(key),
        () => store.exists([key]),
      ];
      for (const call of calls) await expectFailure(call(), 'INVALID', /^(?=.*1,?024).{1,500}$/);
    }
  }));

test('more replicas than providers is refused, and stores nothing', () =>
  survives(async (cluster) => {
    const store = await cluster.connect();
    await expectFailure(
      store.put('canary', payload(3, MiB), { dramReplicas: 3 }),
      'NOT_ENOUGH_PROVIDERS',
      /3.*2|2.*3/,
    );
  }));

test('a put that asks for no copy at all is INVALID', () =>
  survives(async (cluster) => {
    const store = await cluster.connect();
    await expectFailure(
      store.put('canary', payload(3, MiB), { dramReplicas: 0 }),
      'INVALID',
      /replica/i,
    );
  }));

test('a cluster with no provider says so', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const store = await cluster.connect();
    await expectFailure(store.put('key', Buffer.alloc(1)), 'NOT_ENOUGH_PROVIDERS', /provider/);
  }));

test('with no Master, connecting fails and names the address', async () => {
  const master = await freeAddress();
  await expectFailure(connect({ master, timeoutMs: 1000 }), 'UNAVAILABLE', new RegExp(master));
});

test('a provider whose data port is taken says so and leaves the cluster as it was', () =>
  survives(async (cluster) => {
    const taken = cluster.providers[0].dataAddress;
    const { code, stderr } = await cluster.cli([
      'provider',
      '--memory',
      '1MiB',
      '--data-listen',
      taken,
    ]);
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`${taken}.*in use`));
    expect((await (await cluster.connect()).status()).providers).toHaveLength(2);
  }));
