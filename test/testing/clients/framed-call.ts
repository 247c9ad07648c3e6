// A call in plain frames, written from docs/data-protocol.md and not with the server's code.

import type { Socket } from 'node:net';
import { fromFailure } from '../../../packages/protocol/failures';
import { CallEnd, CallStart, type Failure } from '../../../packages/protocol/messages';

export const PREFACE = Buffer.from('TORTE\r\n\x01');

export function plainFrame(kind: number, payload: Uint8Array): Buffer {
  const bytes = Buffer.concat([Buffer.from([kind, 0, 0, 0, 0]), payload]);
  bytes.writeUInt32BE(payload.length, 1);
  return bytes;
}

export function opening(method: string, metadata: Record<string, string> = {}): Buffer {
  return Buffer.concat([PREFACE, plainFrame(2, CallStart.encode({ method, metadata }).finish())]);
}

/** Adds the messages to `received`. Resolves with the failure, with "OK", or with "closed". */
export function readFrames(socket: Socket, received: Buffer[]): Promise<Failure | 'OK' | 'closed'> {
  let bytes = Buffer.alloc(0);
  let at = PREFACE.length;
  return new Promise((resolve) => {
    socket.on('close', () => resolve('closed'));
    socket.on('data', (chunk: Buffer) => {
      bytes = Buffer.concat([bytes, chunk]);
      while (at + 5 <= bytes.length && at + 5 + bytes.readUInt32BE(at + 1) <= bytes.length) {
        const end = at + 5 + bytes.readUInt32BE(at + 1);
        if (bytes[at] === 0) received.push(bytes.subarray(at + 5, end));
        else resolve(CallEnd.decode(bytes.subarray(at + 5, end)).failure ?? 'OK');
        [bytes, at] = [bytes.subarray(end), 0];
      }
    });
  });
}

/** Sends the bytes and half-closes. Gives the messages, and the TorteError or how else it ended. */
export async function exchange(socket: Socket, ...bytes: Buffer[]) {
  const received: Buffer[] = [];
  socket.on('error', () => undefined).end(Buffer.concat(bytes));
  const end = await readFrames(socket, received);
  const { code, message } = typeof end === 'string' ? { code: end, message: '' } : fromFailure(end);
  return { received, code, message };
}
