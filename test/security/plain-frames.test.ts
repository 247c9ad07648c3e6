// What only plain frames can get wrong. The roles and limits that they share with gRPC are tested
// over both framings, in the files beside this one.

import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { readFileSync } from 'node:fs';
import { SessionResponse, StatsResponse } from '../../packages/protocol/messages';
import { parseAddress } from '../../packages/runtime/address';
import { Cluster, until, type Server } from '../testing';
import { Authority, tlsFlags } from '../testing/certificates';
import { exchange, opening, plainFrame, PREFACE, readFrames } from '../testing/clients/framed-call';
import { MASTER } from '../testing/clients/raw-grpc';

const cluster = new Cluster({ master: false });
const certificate = new Authority(cluster.dir).issue('server');
let plain: Server;
let secure: Server;

beforeAll(async () => {
  cluster.shared = true;
  const start = (flags: string[]) => cluster.addMaster({ flags });
  [plain, secure] = await Promise.all([[], tlsFlags(certificate)].map(start));
});
afterAll(() => cluster.stop());

const EMPTY = plainFrame(0, Buffer.alloc(0));
const STATS = opening(MASTER.Stats.path);
const SESSION = opening(MASTER.Session.path);
const message = (request: object) => plainFrame(0, MASTER.Session.requestSerialize(request));
const HELLO = message({ hello: { minVersion: 1, maxVersion: 1, host: 'raw', attempt: 1 } });

const SOCKETS = {
  'plain text': () => connect({ ...parseAddress(plain.address), noDelay: true }),
  TLS: () =>
    connectTls({
      ...parseAddress(secure.address),
      ca: readFileSync(certificate.ca),
      ALPNProtocols: ['torte/1'],
    }),
};

describe.each(Object.entries(SOCKETS))('over %s', (_, open) => {
  test('a unary call is answered without a half-close, however its bytes are cut', async () => {
    const socket = open();
    const received: Buffer[] = [];
    const ended = readFrames(socket, received);
    const greeting = once(socket, 'data') as Promise<Buffer[]>;
    for (const byte of Buffer.concat([STATS, EMPTY]))
      await new Promise((resolve) => socket.write(Buffer.of(byte), () => setTimeout(resolve, 1)));
    expect(await ended).toBe('OK');
    expect((await greeting)[0].subarray(0, 8)).toEqual(PREFACE);
    expect(received.map((bytes) => StatsResponse.decode(bytes).providers)).toEqual([[]]);
  });

  test('a unary call is answered after a half-close', async () => {
    const expected = { code: 'OK', received: [expect.any(Buffer)] };
    expect(await exchange(open(), STATS, EMPTY)).toMatchObject(expected);
  });

  test('a session is answered, and a half-close ends it well', async () => {
    const socket = open();
    const received: Buffer[] = [];
    const ended = readFrames(socket, received);
    socket.write(Buffer.concat([SESSION, HELLO, message({ renewal: 7 })]));
    await until(() => received.some((bytes) => SessionResponse.decode(bytes).renewal === 7));
    socket.end();
    expect(await ended).toBe('OK');
  });

  const junk = Buffer.from([0x0a, 0xff, 0xff]);
  test.each<[string, Buffer[], string, RegExp]>([
    ['a later version', [Buffer.from('TORTE\r\n\x02')], 'UNSUPPORTED', /version 1 of plain/],
    ['a message before the start', [PREFACE, EMPTY], 'INVALID', /begin with a CallStart/],
    ['a start that is too long', [PREFACE, Buffer.of(2, 0, 1, 0, 1)], 'INVALID', /64 ?KiB/],
    ['a malformed start', [PREFACE, plainFrame(2, junk)], 'INVALID', /malformed/],
    ['bad metadata', [opening(MASTER.Stats.path, { a: 's3cret\n' })], 'INVALID', /^(?!.*s3cret)./s],
    ['an unknown method', [opening('/torte.v1.Master/Other')], 'UNSUPPORTED', /no method/],
    ['no request', [STATS], 'INVALID', /exactly one request/],
    ['half a request', [STATS, Buffer.of(0, 0, 0, 0, 9, 1)], 'INVALID', /exactly one request/],
    ['two requests', [STATS, EMPTY, EMPTY], 'INVALID', /exactly one request/],
    ['a second start', [SESSION, plainFrame(2, junk)], 'UNSUPPORTED', /not a message/],
    ['a malformed message', [SESSION, HELLO, plainFrame(0, junk)], 'INVALID', /cannot read/],
  ])('%s is refused with the reason', async (_, bytes, code, reason) => {
    const expected = { code, message: expect.stringMatching(reason) };
    expect(await exchange(open(), ...bytes)).toMatchObject(expected);
  });
});

test('plain text to a Master that speaks TLS gets a TLS alert', async () => {
  const socket = connect(parseAddress(secure.address)).end(STATS);
  expect(await once(socket, 'data')).toEqual([Buffer.of(21, 3, 3, 0, 2, 2, 70)]);
});
