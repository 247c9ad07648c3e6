// Token files for tests, and a member that speaks to a Master and its providers without a client.

import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { Metadata, type Client, type StatusObject } from '@grpc/grpc-js';
import { parseAddress } from '../../packages/runtime/address';
import { SESSION_VERSION } from '../../packages/protocol/limits';
import {
  SessionResponse,
  type Lease,
  type SegmentDescriptor,
} from '../../packages/protocol/messages';
import { MASTER } from './clients/raw-grpc';
import { until } from './until';

/** Each has "s3cret" in it, which no output may. */
export const TOKENS = {
  client: 'c-s3cret',
  provider: 'p-s3cret',
  admin: 'a-s3cret',
  monitor: 'm-s3cret',
};
export const TOKEN_LINES = Object.entries(TOKENS).map(([role, token]) => `${role} ${token}`);

/** Replaces the file in one step, and gives its path. */
export function saveTokens(file: string, lines: string[]): string {
  writeFileSync(`${file}.new`, `${lines.join('\n')}\n`, { mode: 0o600 });
  renameSync(`${file}.new`, file);
  return file;
}

const same = (bytes: Buffer) => bytes;

/** A call of any kind: on the wire all are streams. */
export function openCall(client: Client, path: string, token?: string) {
  const metadata = new Metadata();
  if (token) metadata.set('authorization', `Bearer ${token}`);
  const stream = client.makeBidiStreamRequest(path, same, same, metadata);
  const received: Buffer[] = [];
  stream.on('data', (message: Buffer) => received.push(message)).on('error', () => {});
  const ended = new Promise<StatusObject>((resolve) => stream.on('status', resolve));
  return { stream, received, ended };
}

/** Gives the TorteError's code, or else OK or gRPC's number. */
export async function codeOfCall(
  client: Client,
  path: string,
  token?: string,
  request: Buffer = Buffer.alloc(0),
): Promise<string> {
  const { stream, ended } = openCall(client, path, token);
  stream.end(request);
  const { code, metadata } = await ended;
  return String(metadata.get('torte-code').at(0) ?? (code || 'OK'));
}

export async function joinRaw(client: Client, token: string, more: object = {}) {
  const { stream, received, ended } = openCall(client, MASTER.Session.path, token);
  const send = (message: object) => stream.write(MASTER.Session.requestSerialize(message));
  const heard = () => received.map((bytes) => SessionResponse.decode(bytes));
  const versions = { minVersion: SESSION_VERSION, maxVersion: SESSION_VERSION };
  send({ hello: { ...versions, host: 'raw', attempt: 1, ...more } });
  const { welcome, announcement } = await until(() => heard().at(0));
  return { lease: welcome!.lease!, segments: announcement?.added ?? [], send, heard, ended };
}

export const HANDSHAKE = { ok: 0, denied: 2, fenced: 3, crowded: 11 };

/** As docs/data-protocol.md has it. */
export function dataHello({ clusterId, memberId }: Lease, { id, credential }: SegmentDescriptor) {
  const hello = Buffer.concat([Buffer.from('TRTE\x01\0\0\0', 'latin1'), clusterId], 80);
  hello.writeBigUInt64LE(BigInt(memberId), 24);
  hello.writeBigUInt64LE(1n, 32);
  hello.set(credential, 40);
  hello.writeUInt32LE(id, 72);
  return hello;
}

/** Says hello to a provider's data port or shared-memory socket. */
export async function shakeHands(
  transport: 'tcp' | 'shm',
  lease: Lease,
  segment: SegmentDescriptor,
): Promise<{ status: number; socket: Socket }> {
  const { dataAddress, shmSocket } = segment;
  const socket = transport === 'tcp' ? connect(parseAddress(dataAddress)) : connect(shmSocket);
  socket.on('error', () => {}).write(dataHello(lease, segment));
  const [welcome] = (await once(socket.unref(), 'data')) as [Buffer];
  return { status: welcome.readUInt32LE(8), socket };
}
