// Opens the session's gRPC stream, directly over HTTP/2. The streams and filter promises of grpc-js
// cost more for each message than all else that a lone small operation does.

import { connect, constants, type IncomingHttpHeaders } from 'node:http2';
import { createConnection } from 'node:net';
import { unescape } from 'node:querystring';
import { Metadata, status } from '@grpc/grpc-js';
import type { Access } from '../auth/access';
import { parseAddress } from '../../runtime/address';
import { messageOf, TorteError, UnreachableError } from '../../runtime/errors';
import { fromStatus } from './errors';
import { frame, FrameReader } from './frames';
import { secureSocket } from './tls';
import type { Wire, WireEvents } from '../session/master-stream';
import { MasterService, type SessionResponse } from '../messages';
import { MiB } from '../../runtime/sizes';
import { plainTextMismatch, tlsMismatch } from './tls-mismatch';
import type { Role } from '../auth/tokens';

export const GOODBYE_MS = 1000;
/** The default of 64 KiB would make a large answer wait for several round trips. */
const WINDOW_BYTES = 4 * MiB;

/** A Master that dies during a handshake looks like a mismatch, but not this often in a row. */
const MISMATCHES_BELIEVED = 3;

const { path, requestSerialize, responseDeserialize } = MasterService.session;

/** What one member has learnt from its streams so far. */
export interface History {
  /** Some Master has spoken, so the TLS settings fit, and a mismatch is for the operator to mend. */
  heard: boolean;
  mismatches: Map<string, number>;
}

export function dialHttp2(
  access: Access,
  role: Role,
  history: History,
  address: string,
  events: WireEvents,
): Wire {
  const peer = `the Master at ${address}`;
  const target = parseAddress(address);
  const tcp = createConnection({ ...target, noDelay: true });
  const socket = access.tls ? secureSocket(access, target.host, tcp) : tcp;
  let [reached, heard] = [false, false];
  let socketError: unknown;
  tcp.once('connect', () => (reached = true));
  socket.on('error', (error: Error) => void (socketError ??= error));
  const connection = connect(access.tls ? 'https://master' : 'http://master', {
    createConnection: () => socket,
    settings: { initialWindowSize: WINDOW_BYTES, enablePush: false },
    maxSessionMemory: Number.MAX_SAFE_INTEGER,
  });
  const call = connection.request({
    ':method': 'POST',
    ':authority': address,
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
    ...access.headers(role),
  });
  const frames = new FrameReader();
  let listening = true;
  let ending: TorteError | undefined;
  let goodbye: NodeJS.Timeout | undefined;
  let diagnosing = false;

  const send: Wire['send'] = (message) =>
    void (call.writable && call.write(frame(requestSerialize(message))));
  const disconnect = (): void => {
    clearTimeout(goodbye);
    call.close(constants.NGHTTP2_CANCEL);
    connection.destroy();
    // Node would otherwise wait for a frozen peer to take what is unsent.
    socket.destroy();
    tcp.destroy();
  };
  const hangUp = (): void => {
    listening = false;
    disconnect();
  };
  const tell = (error: TorteError): void => {
    if (!listening) return;
    listening = false;
    events.closed(error);
  };
  const diagnose = async (error: unknown): Promise<TorteError> => {
    let mismatch = tlsMismatch(access, socket, socketError);
    if (!access.tls && !history.heard) mismatch = await plainTextMismatch(target);
    const count = mismatch ? (history.mismatches.get(address) ?? 0) + 1 : 0;
    history.mismatches.set(address, count);
    if (!mismatch) return broken(peer, error);
    const believed = !history.heard && count >= MISMATCHES_BELIEVED;
    return new (believed ? TorteError : UnreachableError)(
      believed ? 'DENIED' : 'UNAVAILABLE',
      `${peer} ${mismatch}`,
    );
  };
  const finish = (error?: unknown): void => {
    disconnect();
    if (!listening || diagnosing) return;
    diagnosing = reached && !heard && !ending;
    if (diagnosing) return void diagnose(error).then(tell);
    tell(ending ?? broken(peer, error));
  };
  const noteStatus = (headers: IncomingHttpHeaders): void => {
    if (headers['grpc-status'] !== undefined) ending = endingOf(peer, headers);
  };

  connection.on(
    'connect',
    () => connection.destroyed || connection.setLocalWindowSize(WINDOW_BYTES),
  );
  connection.once('remoteSettings', () => (heard = history.heard = true));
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
    send,
    close(now) {
      if (now || !listening || diagnosing) return hangUp();
      listening = false;
      call.end();
      goodbye = setTimeout(hangUp, GOODBYE_MS);
    },
  };
}

export function broken(peer: string, error: unknown): TorteError {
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
