// The credentials with which a server logs in to etcd or Redis. The files are read when they are
// needed, so renewed ones take effect; one that cannot be read just then, perhaps half written,
// leaves the last good contents.

import { TorteError } from '../../runtime/errors';
import { showName } from '../../runtime/quoting';
import { readTextFile } from '../../runtime/text-file';
import { readTlsMaterial, type TlsMaterial } from './tls-material';

/** Paths. */
export interface TlsFiles {
  ca?: string;
  cert?: string;
  key?: string;
}

/** Throws if the first reading fails. */
export function following<T>(read: () => T): () => T {
  let last = read();
  return () => {
    try {
      last = read();
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
    }
    return last;
  };
}

export const followTls = (files: TlsFiles): (() => TlsMaterial) =>
  following(() => readTlsMaterial(files));

/** Spaces count, and line ends after the password do not. */
export function readPassword(file: string): string {
  const password = readTextFile(file, 'password file').replace(/\n+$/, '');
  if (password === '') throw new TorteError('INVALID', `${showName(file)} holds no password`);
  if (!password.includes('\n')) return password;
  throw new TorteError('INVALID', `${showName(file)}:2: a password file has one line`);
}

/** What to do about a failed handshake, if `message` tells of one. `flag` is such as --etcd. */
export function tlsRemedy(message: string, flag: string): string | undefined {
  if (/alert (bad certificate|certificate|unknown ca|unsupported cert)/i.test(message))
    return `it wants a client certificate that it trusts, so check ${flag}-cert and ${flag}-key`;
  if (/altnames|is not cert's CN/i.test(message))
    return `its certificate is for another host, so check the host in ${flag}`;
  if (/certificate (has expired|is not yet valid)/i.test(message))
    return 'renew its certificate, or check the clock';
  if (/self.signed|unable to (verify|get)|certificate signature/i.test(message))
    return `its certificate is not trusted, so give its authority's as ${flag}-ca`;
  if (/wrong version number|packet length too long/i.test(message))
    return `it does not speak TLS, so check the scheme in ${flag}`;
  return undefined;
}

/** OpenSSL's errors bury their reason among addresses and source files. */
export const withoutOpenSslNoise = (message: string): string =>
  message.replace(/\w+:error:\w+:[^:]*:[^:]*:([^:]+):[^\n]*\n?/g, '$1');
