// TLS for calls out. Each handshake uses the certificates of that moment, so a renewal needs no
// restart.

import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect, type TLSSocket } from 'node:tls';
import { CallCredentials, ChannelCredentials } from '@grpc/grpc-js';
import type { experimental } from '@grpc/grpc-js';
import type { Access } from '../auth/access';
import { TorteError } from '../../runtime/errors';

/** Asked at each handshake. */
type Caller = Pick<Access, 'tls' | 'serverName'>;

/** Begins a handshake with the server at `host`. Nothing written goes out until it is verified. */
export function secureSocket(
  access: Caller,
  host: string,
  socket: Socket,
  protocol = 'h2',
): TLSSocket {
  const name = access.serverName ?? host;
  return connect({
    ...access.tls,
    socket,
    host: name,
    servername: isIP(name) ? undefined : name,
    ALPNProtocols: [protocol],
    // Whatever NODE_TLS_REJECT_UNAUTHORIZED says.
    rejectUnauthorized: true,
  });
}

export function channelCredentials(access: Caller, host: string): ChannelCredentials {
  return access.tls ? new RenewedChannel(access, host) : ChannelCredentials.createInsecure();
}

/** A provider that the Master cannot verify would join, and then never be told anything. */
export function checkOwnCertificate(access: Access, advertisedHost: string): void {
  if (!access.tls) return;
  if (!access.tls.cert) {
    throw new TorteError(
      'INVALID',
      'the Master calls a lender of memory over TLS, so it needs a certificate: give tls.cert and tls.key',
    );
  }
  const name = access.serverName ?? advertisedHost;
  const certificate = new X509Certificate(access.tls.cert);
  if (Date.parse(certificate.validTo) < Date.now()) {
    throw new TorteError(
      'INVALID',
      `this provider's certificate expired on ${certificate.validTo}: renew it, or set the clock`,
    );
  }
  if (!checkServerIdentity(name, certificate.toLegacyObject())) return;
  throw new TorteError(
    'INVALID',
    `the Master will look for ${name} in this provider's certificate, which is for ` +
      `${certificate.subjectAltName ?? 'no name'}: add that name, change --advertise, or give ` +
      'every server --tls-server-name',
  );
}

class RenewedChannel extends ChannelCredentials {
  constructor(
    private readonly access: Caller,
    private readonly host: string,
  ) {
    super();
  }

  _isSecure(): boolean {
    return true;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (plain) => {
        const socket = secureSocket(this.access, this.host, plain).on('error', () => undefined);
        await once(socket, 'secureConnect');
        return { socket, secure: true };
      },
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }
}
