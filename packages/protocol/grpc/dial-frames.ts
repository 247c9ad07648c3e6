// Opens a client's session in plain frames. No message goes out before the Master's greeting, so one
// that is sent again over gRPC cannot arrive twice.

import { createConnection } from 'node:net';
import { parseAddress } from '../../runtime/address';
import { UnreachableError, type TorteError } from '../../runtime/errors';
import type { Access } from '../auth/access';
import { fromFailure } from '../failures';
import {
  CallEnd,
  CallStart,
  MasterService,
  type SessionRequest,
  type SessionResponse,
} from '../messages';
import type { Wire, WireEvents } from '../session/master-stream';
import { broken, GOODBYE_MS } from './dial-http2';
import { frame, FrameReader, plainFrame, START_FRAME } from './frames';
import { FRAMES_ALPN, PREFACE } from './plain-frames';
import { secureSocket } from './tls';

const { path, requestSerialize, responseDeserialize } = MasterService.session;

/** If something answers that does not greet, `refused` is called in place of any event. */
export function dialFrames(
  access: Access,
  address: string,
  events: WireEvents,
  refused: (unsent: SessionRequest[]) => void,
): Wire {
  const peer = `the Master at ${address}`;
  const target = parseAddress(address);
  const tcp = createConnection({ ...target, noDelay: true });
  const socket = access.tls ? secureSocket(access, target.host, tcp, FRAMES_ALPN) : tcp;
  const frames = new FrameReader(true);
  const unsent: SessionRequest[] = [];
  let greeting = PREFACE;
  let [reached, listening] = [false, true];
  let goodbye: NodeJS.Timeout | undefined;

  const send: Wire['send'] = (message) => {
    if (greeting.length > 0) unsent.push(message);
    else if (socket.writable) socket.write(frame(requestSerialize(message)));
  };
  const hangUp = (): void => {
    listening = false;
    clearTimeout(goodbye);
    socket.destroy();
    tcp.destroy();
  };
  const finish = (error: TorteError): void => {
    const wasListening = listening;
    hangUp();
    if (!wasListening) return;
    if (reached && greeting.length > 0) refused(unsent);
    else events.closed(error);
  };
  /** Gives what follows the greeting. */
  const greet = (chunk: Buffer): Buffer => {
    const count = Math.min(greeting.length, chunk.length);
    if (greeting.compare(chunk, 0, count, 0, count) !== 0) throw new RangeError('no greeting');
    greeting = greeting.subarray(count);
    if (greeting.length === 0) unsent.splice(0).forEach(send);
    return chunk.subarray(count);
  };

  tcp.once('connect', () => (reached = true));
  socket.on('error', (error) => finish(broken(peer, error)));
  socket.on('close', () => finish(broken(peer, undefined)));
  socket.on('data', (chunk: Buffer) => {
    let messages: SessionResponse[];
    let ending: TorteError | undefined;
    try {
      messages = frames.read(greeting.length > 0 ? greet(chunk) : chunk).map(responseDeserialize);
      ending = frames.end && endingOf(peer, frames.end);
    } catch (error) {
      return finish(broken(peer, error));
    }
    for (const message of messages) if (listening) events.received(message);
    if (ending) finish(ending);
  });
  const start = CallStart.encode({ method: path, metadata: access.headers('client') }).finish();
  socket.write(Buffer.concat([PREFACE, plainFrame(START_FRAME, start)]));

  return {
    send,
    close(now) {
      if (now || !listening || greeting.length > 0) return hangUp();
      listening = false;
      socket.end();
      goodbye = setTimeout(hangUp, GOODBYE_MS);
    },
  };
}

function endingOf(peer: string, end: Buffer): TorteError {
  const { failure } = CallEnd.decode(end);
  if (failure) return fromFailure(failure);
  return new UnreachableError('UNAVAILABLE', `${peer} ended the session`);
}
