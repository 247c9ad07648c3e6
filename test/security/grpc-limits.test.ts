// The limits of a gRPC server that no setting changes, on a server that is given small ones.

import { once } from 'node:events';
import { Access } from '../../packages/protocol/auth/access';
import type { ServedStream } from '../../packages/protocol/grpc/framed-service';
import { frame, FrameLengths } from '../../packages/protocol/grpc/frames';
import { serveGrpc, unary } from '../../packages/protocol/grpc/server';
import { MasterService, NO_BYTES } from '../../packages/protocol/messages';
import { masterLimits, type ServerLimits } from '../../packages/protocol/grpc/server-limits';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { until } from '../testing';
import { PREFACE } from '../testing/clients/framed-call';
import { GreedyClient, prefix } from '../testing/clients/greedy-client';

interface Served {
  greedy: GreedyClient;
  framed: GreedyClient;
  warnings: string[];
}

const ignore = () => undefined;
const PAGE = { keys: [Buffer.alloc(512 * KiB)] };

/** Another client keeps one connection throughout, and is answered on it before and after. */
async function withServer(
  limits: Partial<ServerLimits>,
  body: (served: Served) => Promise<void>,
  encode = (): Buffer => PAGE.keys[0],
) {
  const warnings: string[] = [];
  const warn = (_: object, message: string) => void warnings.push(message);
  const { session, list } = MasterService;
  const service = {
    name: 'torte.v1.Master',
    protoFile: 'torte/v1/master.proto',
    definition: { session, list: { ...list, responseSerialize: encode } },
    handlers: {
      session: (call: ServedStream<unknown>) => void call.resume?.(),
      list: unary(() => PAGE),
    },
  };
  const server = await serveGrpc(
    { host: '127.0.0.1', port: 0 },
    service,
    { debug: ignore, info: ignore, warn, error: ignore },
    new Access(),
    { ...masterLimits(), ...limits },
  );
  const address = `127.0.0.1:${server.bound.port}`;
  const [greedy, other] = [new GreedyClient(address), new GreedyClient(address, '127.0.0.3')];
  const framed = new GreedyClient(address, '127.0.0.2', 'plain frames');
  const connection = other.connection();
  const ask = async () => {
    const call = other.call('List', connection);
    call.stream.end(frame(NO_BYTES));
    expect(await call.ended).toBe('OK');
  };
  try {
    await ask();
    await body({ greedy, framed, warnings });
    await ask();
  } finally {
    for (const each of [greedy, framed, other, server]) each.close();
  }
}

test('a connection that makes no call is closed, and a call that brings no request is ended', () =>
  withServer({ speakWithinS: 1, strangerIdleS: 0 }, async ({ greedy, framed }) => {
    const greeted = framed.socket().resume();
    greeted.write(PREFACE);
    const mute = framed.call('Session');
    const silent = once(greedy.socket().resume(), 'close');
    const connection = greedy.connection();
    const call = greedy.call('List', connection);
    call.stream.write(prefix(100));
    expect(await call.ended).toBe('no request came in 1 s');
    expect(await mute.ended).toBe('no request came in 1 s');
    await Promise.all([silent, until(() => connection.destroyed && greeted.destroyed)]);
  }));

test('a server that is full says so, and has room again when a connection closes', () =>
  withServer({ connections: 2 }, async ({ greedy }) => {
    const last = greedy.connection();
    await once(last, 'remoteSettings');
    const ask = () => {
      const call = greedy.call('List');
      call.stream.end(frame(NO_BYTES));
      return call.ended;
    };
    expect(await ask()).toMatch(/this server has 2 connections/);
    last.destroy();
    await until(async () => (await ask()) === 'OK');
  }));

test('unfinished requests past the memory for them cost their sender its connection', () =>
  withServer({ heldBytes: 4 * MiB }, async ({ greedy, warnings }) => {
    const whole = greedy.session();
    for (let n = 0; n < 8; n++) whole.send({ operations: [{ exists: PAGE }] });
    await new Promise((resolve) => whole.stream.write(frame(NO_BYTES), resolve));
    expect(warnings).toEqual([]);

    const call = greedy.call('Session');
    call.stream.write(Buffer.concat([prefix(8 * MiB), Buffer.alloc(5 * MiB)]));
    expect(await call.ended).toBe('closed');
    expect(warnings).toEqual([expect.stringMatching(/holds the most of the 4 ?MiB/)]);
    expect(whole.stream.closed).toBe(false);
  }));

test.each<[string, Partial<ServerLimits>, number, RegExp]>([
  ['fill the memory for them', { heldBytes: 4 * MiB }, 16, /holds the most/],
  ['wait too long', { readWithinS: 1 }, 1, /does not read its answers/],
])('unread answers that %s cost their caller its connection', (_, limits, calls, warning) =>
  withServer(limits, async ({ greedy, warnings }) => {
    const connection = greedy.connection();
    for (let n = 0; n < calls; n++)
      greedy.call('List', connection).stream.pause().end(frame(NO_BYTES));
    await until(() => connection.destroyed);
    expect(warnings).toEqual([expect.stringMatching(warning)]);
  }),
);

test('in plain frames too, unfinished requests and unread answers count towards the memory', async () => {
  const holdsMost = [expect.stringMatching(/holds the most/)];
  await withServer({ heldBytes: 4 * MiB }, async ({ framed, warnings }) => {
    const call = framed.call('Session');
    call.stream.write(Buffer.concat([prefix(8 * MiB), Buffer.alloc(5 * MiB)]));
    expect(await call.ended).toBe('closed');
    expect(warnings).toEqual(holdsMost);
  });
  // Each answer is more than the kernel's buffers take.
  const unread = async ({ framed, warnings }: Served) => {
    for (let n = 0; n < 3; n++) framed.call('List').stream.pause().write(frame(NO_BYTES));
    await until(() => warnings.length > 0);
    expect(warnings).toEqual(holdsMost);
    framed.close();
  };
  await withServer({ heldBytes: 40 * MiB }, unread, () => Buffer.alloc(16 * MiB));
});

test('an answer that cannot be encoded ends only its own call', () => {
  const encode = jest.fn(() => PAGE.keys[0]);
  const body = async ({ framed }: Served) => {
    encode.mockImplementationOnce(() => {
      throw new RangeError('too large');
    });
    const call = framed.call('List');
    call.stream.write(frame(NO_BYTES));
    expect(await call.ended).toBe('cannot encode the answer: too large');
  };
  return withServer({}, body, encode);
});

test('the lengths of messages are seen however the bytes are cut', () => {
  const sizes = [0, 3, 300, 0, 70_000, 1];
  const bytes = Buffer.concat(sizes.map((size) => frame(Buffer.alloc(size, 0xff))));
  for (const step of [1, 2, 7, 4096, bytes.length]) {
    const seen: number[] = [];
    const lengths = new FrameLengths((length) => seen.push(length));
    for (let at = 0; at < bytes.length; at += step) lengths.read(bytes.subarray(at, at + step));
    expect(seen).toEqual(sizes);
  }
});
