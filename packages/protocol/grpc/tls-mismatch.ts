// Tells why a connection ended before the server had said anything, if TLS is the cause.

import { TLSSocket, connect } from 'node:tls';
import type { Socket } from 'node:net';
import type { Access } from '../auth/access';
import type { Address } from '../../runtime/address';
import { errnoOf, messageOf } from '../../runtime/errors';

const PROBE_MS = 1000;

/** Follows the server's name in a sentence. `error` is the socket's own, if it had one. */
export function tlsMismatch(access: Access, socket: Socket, error: unknown): string | undefined {
  if (!(socket instanceof TLSSocket)) return undefined;
  const code = errnoOf(error);
  if (code === 'ERR_SSL_WRONG_VERSION_NUMBER' || code === 'ERR_SSL_PACKET_LENGTH_TOO_LONG')
    return 'does not speak TLS: give it --tls-cert and --tls-key, or leave out the TLS settings here';
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const { reason } = error as { reason: string };
    return `has a certificate for another name (${reason}): use that name, or give it as --tls-server-name`;
  }
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID')
    return `has a certificate that is out of date (${messageOf(error)}): renew it, or set the clock`;
  if (socket.authorizationError as unknown)
    return `has a certificate that is not trusted (${messageOf(error)}): give its authority as --tls-ca`;
  // In TLS 1.3 a server judges the client's certificate after the client has finished.
  if (!socket.authorized && !code?.includes('ALERT')) return undefined;
  return access.tls?.cert
    ? "hangs up on this side's certificate: use one that its --tls-ca has signed, and that is in date"
    : 'wants a client certificate: give --tls-cert and --tls-key';
}

/** A TLS server hangs up on plain text without a word, as would a proxy with nothing behind it. */
export function plainTextMismatch(address: Address): Promise<string | undefined> {
  return new Promise((resolve) => {
    // Nothing is sent on it, so the server need not be verified.
    const probe = connect({ ...address, ALPNProtocols: ['h2'], rejectUnauthorized: false });
    const end = (speaksTls: boolean): void => {
      probe.destroy();
      resolve(speaksTls ? 'speaks TLS: give --tls-ca, or --tls for a public authority' : undefined);
    };
    probe.setTimeout(PROBE_MS, () => end(false)).unref();
    probe.on('secureConnect', () => end(true)).on('error', () => end(false));
  });
}
