// A client that asks for too much is refused with a reason, and one beside it is served throughout.

import { once } from 'node:events';
import type { Socket } from 'node:net';
import { frame } from '../../packages/protocol/grpc/frames';
import {
  checksumBytes,
  MAX_HELD_PER_MEMBER,
  MAX_OBJECT_BYTES,
} from '../../packages/protocol/limits';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, payload, sharedCluster, until } from '../testing';
import type { Cluster, Store } from '../testing';
import { FRAMINGS, GreedyClient, prefix } from '../testing/clients/greedy-client';
import type { Framing, GreedyCall } from '../testing/clients/greedy-client';
import { dataHello, HANDSHAKE } from '../testing/secured';

type Body = (greedy: GreedyClient, store: Store, cluster: Cluster) => Promise<void>;

const CLIENTS = 8;
const flags = ['--clients-per-address', `${CLIENTS}`, '--write-grace', '100ms', '--lease', '1h'];
const onCluster = sharedCluster({ master: { flags }, memory: '32MiB' });
const times = <T>(count: number, make: (n: number) => T) =>
  Array.from({ length: count }, (_, n) => make(n));
const firstEnd = (calls: GreedyCall[]) => Promise.race(calls.map(({ ended }) => ended));
let lastAddress = 1;

/** The other client is served before the greedy one lets go, as is one that comes only then. */
function beside(body: Body, framing?: Framing) {
  return onCluster(async (cluster) => {
    const greedy = new GreedyClient(cluster.address, `127.0.0.${++lastAddress}`, framing);
    const store = await cluster.connect();
    try {
      await body(greedy, store, cluster);
      await store.put('other', payload(lastAddress, KiB));
      const newcomer = await cluster.connect({ transports: ['tcp'] });
      expectBytes((await newcomer.get('other'))?.data, payload(lastAddress, KiB));
    } finally {
      greedy.close();
    }
  });
}

describe.each(FRAMINGS)('in %s', (framing) => {
  const besideIn = (body: Body) => beside(body, framing);

  test('connections past those of one address are told why, and closed', () =>
    besideIn(async (greedy) => {
      const silent = times(2 * CLIENTS, () => greedy.socket());
      await Promise.all(silent.map((socket) => once(socket, 'connect')));
      expect(await greedy.session().ended).toMatch(/16 connections.*--clients-per-address/);
      await Promise.all(times(100, () => once(greedy.socket().resume(), 'close')));
    }));

  test.each([
    ['too long for a session', 'Session', prefix(32 * MiB + 1), /above 32 ?MiB/],
    ['too long for a call', 'List', prefix(4 * MiB + 1), /above 4 ?MiB/],
    ['compressed', 'List', prefix(100, true), /turn compression off/],
    [
      'of too many fields',
      'Session',
      frame(Buffer.alloc(3 * MiB, '1001', 'hex')),
      /too many fields/,
    ],
    ['of too many strings', 'List', frame(Buffer.alloc(MiB, '0a00', 'hex')), /too many fields/],
  ])('a message that is %s is refused', (_, method, bytes, reason) =>
    besideIn(async (greedy) => {
      const call = greedy.call(method);
      call.stream.write(bytes);
      expect(await call.ended).toMatch(reason);
    }),
  );

  test('the largest messages of real clients are read', () =>
    besideIn(async (greedy) => {
      const held = times(MAX_HELD_PER_MEMBER, (n) => 2 ** 40 + n);
      const pins = held.map((id) => ({ lookupId: id, version: id }));
      const hello = { minVersion: 1, maxVersion: 1, attempt: 1, pins, allocations: held };
      const checksums = Buffer.alloc(checksumBytes(MAX_OBJECT_BYTES));
      const [key, config] = [Buffer.from('huge'), { dramReplicas: 1 }];
      const commit = { key, config, checksums, allocations: held.slice(0, 16_384) };
      const session = greedy.call('Session').send({ hello });
      session.send({ releases: [...held, ...held], operations: [{ id: 1, commit }] });
      await until(() => session.results.length > 0);
      expect(session.results[0].failure?.message).toContain('space for this put was withdrawn');
    }));

  test('a pipeline that takes many turns is answered whole and in order', () =>
    besideIn(async (greedy) => {
      const session = greedy.session();
      const keys = times(64, (n) => Buffer.from(`missing-${n}`));
      const ask = (id: number) => ({ id, exists: { keys } });
      for (let n = 0; n < 8; n++)
        session.send({ operations: times(1024, (i) => ask(n * 1024 + i)) });
      session.send({ renewal: 1 });
      await until(() => session.answers.at(-1)?.renewal);
      expect(session.results.map(({ id }) => id)).toEqual(times(8192, (id) => id));
    }));

  test('a client that reads no answers is not read either', () =>
    besideIn(async (greedy, store) => {
      await store.put('wide', Buffer.alloc(16 * MiB));
      await store.put('marker', Buffer.alloc(0));
      const session = await greedy.session().welcomed();
      session.stream.pause();
      const stat = { key: Buffer.from('wide'), blocks: true };
      for (let n = 0; n < 24; n++)
        session.send({ operations: times(1024, (id) => ({ id, stat })) });
      session.send({ operations: [{ id: 1024, delete: { key: Buffer.from('marker') } }] });
      // Each of these gives the greedy client a turn, if it may have one.
      for (let n = 0; n < 300; n++) expect(await store.exists(['marker'])).toEqual([true]);
      session.stream.resume();
      await until(async () => !(await store.exists(['marker']))[0]);
      await store.del('wide');
    }));
});

test('leases that are taken and abandoned in a loop run out', () =>
  beside(async (greedy) => {
    const connection = greedy.connection();
    for (let n = 0; n < CLIENTS; n++) (await greedy.session(connection).welcomed()).stream.end();
    expect(await greedy.session(connection).ended).toMatch(/holds 8 leases/);
  }));

test('a lease that is given back does not count', () =>
  beside(async (greedy) => {
    const connection = greedy.connection();
    for (let n = 0; n <= CLIENTS; n++)
      expect(await greedy.session(connection).send({ leave: true }).ended).toBe('OK');
  }));

test('calls past those of one address are refused', () =>
  beside(async (greedy) => {
    const connection = greedy.connection();
    const calls = times(4 * CLIENTS + 1, () => greedy.call('Stats', connection));
    expect(await firstEnd(calls)).toMatch(/32 calls in flight/);
    expect(connection.remoteSettings.maxConcurrentStreams).toBe(256);
  }));

test('grants that hold the pool are taken back once another client finds no room', () =>
  beside(async (greedy, store) => {
    const allocate = { length: MiB, config: { dramReplicas: 1 } };
    const session = greedy.session().send({ operations: times(32, (id) => ({ id, allocate })) });
    await until(() => session.results.length === 32);
    const put = () => store.put('needed', Buffer.alloc(4 * MiB));
    await expectFailure(put(), 'FULL');
    await until(put);
    expect(await session.ended).toMatch(/unfinished puts held .* past --write-grace/);
  }));

test("a provider's gRPC port takes 256 connections from one address", () =>
  beside(async (greedy, _, { providers: [provider] }) => {
    await Promise.all(times(257, () => once(greedy.socket(provider.address), 'connect')));
    await until(() => provider.child.stderr.includes('has 256 connections'));
  }));

test('a real client is told why it gets no lease', () =>
  onCluster(async (cluster) => {
    // The provider holds one.
    await Promise.all(times(CLIENTS - 1, () => cluster.connect()));
    await expect(cluster.connect({ timeoutMs: 1500 })).rejects.toThrow('--clients-per-address');
  }));

describe("a provider's data port", () => {
  const statusOf = async (socket: Socket) =>
    ((await once(socket, 'data')) as Buffer[])[0].readUInt32LE(8);

  test('takes 1,024 connections of one member', () =>
    beside(async (greedy, _, { providers }) => {
      const session = greedy.session();
      const segment = await until(() => session.answers.find((a) => a.announcement)?.announcement);
      const { lease } = session.answers[0].welcome!;
      const hello = dataHello(lease!, segment.added[0]);
      const sockets: Socket[] = [];
      const greet = () => {
        sockets.unshift(greedy.socket(providers[0].dataAddress));
        sockets[0].write(hello);
        return statusOf(sockets[0]);
      };
      expect(new Set(await Promise.all(times(1024, greet)))).toEqual(new Set([HANDSHAKE.ok]));
      expect(await greet()).toBe(HANDSHAKE.crowded);
      sockets.pop()?.destroy();
      await until(async () => (await greet()) === HANDSHAKE.ok);
    }));

  test('takes 4,096 silent connections from one address', () =>
    beside(async (greedy, _, { providers: [provider] }) => {
      const silent = times(4200, () => greedy.socket(provider.dataAddress));
      expect(await Promise.race(silent.map(statusOf))).toBe(HANDSHAKE.crowded);
    }));
});
