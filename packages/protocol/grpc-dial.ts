// The session's gRPC call, spoken straight over HTTP/2. The streams and filter promises of grpc-js
// cost more for each message than all else that a lone small operation does.

import { connect, constants, type IncomingHttpHeaders } from 'node:http2';
import { createConnection, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { Metadata, status } from '@grpc/grpc-js';
import { parseAddress } from './address';
import { messageOf, UnreachableError, type TorteError } from './errors';
import { fromStatus } from './grpc-errors';
import { frame, FrameReader } from './grpc-frames';
import type { Dial } from './master-stream';
import { MasterService, type SessionResponse } from './messages';
import { MiB } from './sizes';

const GOODBYE_MS = 1000;
/** The default of 64 KiB would make a large answer wait for several round trips. */
const WINDOW_BYTES = 4 * MiB;

const { path, requestSerialize, responseDeserialize } = MasterService.session;

export const grpcDial: Dial = (address, events) => {
  const peer = `the Master at ${address}`;
  let socket: Socket | undefined;
  const connection = connect('http://master', {
    createConnection: () =>
      (socket = createConnection({ ...parseAddress(address), noDelay: true })),
    settings: { initialWindowSize: WINDOW_BYTES, enablePush: false },
    maxSessionMemory: Number.MAX_SAFE_INTEGER,
  });
  const call = connection.request({
    ':method': 'POST',
    ':authority': address,
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
  });
  const frames = new FrameReader();
  let listening = true;
  let ending: TorteError | undefined;
  let goodbye: NodeJS.Timeout | undefined;

  const hangUp = (): void => {
    listening = false;
    clearTimeout(goodbye);
    call.close(constants.NGHTTP2_CANCEL);
    connection.destroy();
    // Node would otherwise wait for a frozen peer to take what is unsent.
    socket?.destroy();
  };
  const finish = (error?: unknown): void => {
    const tell = listening;
    hangUp();
    if (tell) events.closed(ending ?? broken(peer, error));
  };
  const noteStatus = (headers: IncomingHttpHeaders): void => {
    if (headers['grpc-status'] !== undefined) ending = endingOf(peer, headers);
  };

  connection.on(
    'connect',
    () => connection.destroyed || connection.setLocalWindowSize(WINDOW_BYTES),
  );
  connection.on('error', finish);
  call.on('response', noteStatus);
  call.on('trailers', noteStatus);
  call.on('data', (chunk: Buffer) => {
    let messages: SessionResponse[];
    try {
      messages = frames.read(chunk).map(responseDeserialize);
    } catch (error) {
      return finish(error);
    }
    for (const message of messages) if (listening) events.received(message);
  });
  call.on('error', finish);
  // A broken connection ends the call first, and only then tells why.
  call.on('end', () => setImmediate(finish));
  call.on('close', () => setImmediate(finish));

  return {
    send: (message) => void (call.writable && call.write(frame(requestSerialize(message)))),
    close(now) {
      if (now || !listening) return hangUp();
      listening = false;
      call.end();
      goodbye = setTimeout(hangUp, GOODBYE_MS);
    },
  };
};

function broken(peer: string, error: unknown): TorteError {
  const { code, cause } = (error ?? {}) as NodeJS.ErrnoException;
  if (cause) return broken(peer, cause);
  const reason = error ? (code ?? messageOf(error)) : 'the connection dropped';
  return new UnreachableError('UNAVAILABLE', `${peer} does not answer (${reason})`);
}

function endingOf(peer: string, headers: IncomingHttpHeaders): TorteError {
  const code: status = Number(headers['grpc-status']);
  if (code === status.OK) return new UnreachableError('UNAVAILABLE', `${peer} ended the session`);
  const details = unescape(String(headers['grpc-message'] ?? ''));
  return fromStatus(peer, { code, details, metadata: Metadata.fromHttp2Headers(headers) });
}
