// Tells which framing a new connection speaks: by ALPN with TLS, and otherwise by its first byte.

import type { Socket } from 'node:net';
import { createServer } from 'node:tls';
import type { Access } from '../auth/access';
import { FRAMES_ALPN, PREFACE } from './plain-frames';

type Serve = (socket: Socket) => void;

/** Of "PRI * HTTP/2.0". */
const HTTP2_FIRST_BYTE = 0x50;
const PROTOCOL_VERSION_ALERT = Buffer.from([21, 3, 3, 0, 2, 2, 70]);

const ignore = (): void => undefined;

export function byFraming(access: Access, http2: Serve, frames: Serve): Serve {
  if (access.serverTls) return byFirstByte(PREFACE[0], demandTls, byAlpn(access, http2, frames));
  // Plain frames answer whatever comes, from which a TLS client learns that there is no TLS here.
  return byFirstByte(HTTP2_FIRST_BYTE, http2, frames);
}

function byFirstByte(byte: number, ifSo: Serve, otherwise: Serve): Serve {
  return (socket) =>
    socket.on('error', ignore).once('data', (first: Buffer) => {
      socket.pause().unshift(first);
      (first[0] === byte ? ifSo : otherwise)(socket);
    });
}

/** OpenSSL would hang up without a word, and leave the caller to guess why. */
const demandTls: Serve = (socket) => socket.end(PROTOCOL_VERSION_ALERT).resume();

/** Each handshake uses the certificates of that moment, so a renewal needs no restart. */
function byAlpn(access: Access, http2: Serve, frames: Serve): Serve {
  let served = access.serverTls;
  const { mutual } = access;
  const ALPNProtocols = ['h2', FRAMES_ALPN];
  const options = { ...served, ALPNProtocols, requestCert: mutual, rejectUnauthorized: mutual };
  const server = createServer(options, (socket) => {
    socket.on('error', ignore).disableRenegotiation();
    (socket.alpnProtocol === FRAMES_ALPN ? frames : http2)(socket);
  });
  server.on('tlsClientError', (_error, socket) => socket.destroy());
  access.onChange(() => {
    // Access has already made a context of it, so this cannot fail.
    if (access.serverTls && served !== access.serverTls) server.setSecureContext(access.serverTls);
    served = access.serverTls;
  });
  return (socket) => server.emit('connection', socket);
}
