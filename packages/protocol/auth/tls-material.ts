// Reads certificates and keys, and checks that they fit together before anything uses them.

import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf, TorteError } from '../../runtime/errors';
import { showName } from '../../runtime/quoting';
import { readTextFile } from '../../runtime/text-file';

/** `ca`, `cert` and `key` are each the path of a PEM file, or PEM itself. */
export interface TlsOptions {
  /** Who signs the servers' certificates. By default, the system's roots. */
  ca?: string | Uint8Array;
  /** This side's certificate, followed by any intermediates. */
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  /** The name that every server's certificate must have, in place of its address. */
  serverName?: string;
}

/** PEM text, as `node:tls` takes it. */
export interface TlsMaterial {
  ca?: string;
  cert?: string;
  key?: string;
}

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g;

interface Pem {
  text: string;
  /** For errors. */
  name: string;
}

/** Gives `known` itself if nothing has changed, which spares the checks. */
export function readTlsMaterial(options: TlsOptions, known?: TlsMaterial): TlsMaterial {
  if ((options.cert === undefined) !== (options.key === undefined)) {
    throw new TorteError(
      'INVALID',
      'a TLS certificate and its key go together: give both --tls-cert and --tls-key (cert and key)',
    );
  }
  const ca = readPem(options.ca, 'TLS CA');
  const cert = readPem(options.cert, 'TLS certificate');
  const key = readPem(options.key, 'TLS key');
  const same = ca?.text === known?.ca && cert?.text === known?.cert && key?.text === known?.key;
  if (known && same) return known;
  if (ca) firstCertificate(ca);
  if (cert && key) checkPair(cert, key);
  return { ca: ca?.text, cert: cert?.text, key: key?.text };
}

function readPem(source: string | Uint8Array | undefined, kind: string): Pem | undefined {
  if (source === undefined) return undefined;
  const given = typeof source === 'string' ? source : new TextDecoder().decode(source);
  // A key that is taken for a path would be quoted in the error.
  const inline = typeof source !== 'string' || /-----BEGIN|\n./.test(given);
  const text = inline ? given : readTextFile(given, `${kind} file`);
  const lines = text.split(/\r\n?|\n/).map((line) => line.trim());
  return { text: `${lines.join('\n')}\n`, name: inline ? `the ${kind}` : showName(given) };
}

function firstCertificate({ text, name }: Pem): X509Certificate {
  const certificates = [...text.matchAll(CERTIFICATE)].map((match) => {
    try {
      return new X509Certificate(match[0]);
    } catch {
      const line = text.slice(0, match.index).split('\n').length;
      throw new TorteError('INVALID', `${name}:${line}: the certificate is damaged or cut short`);
    }
  });
  if (certificates.length > 0) return certificates[0];
  throw new TorteError(
    'INVALID',
    `${name} has no "BEGIN CERTIFICATE" line: give a PEM certificate`,
  );
}

function checkPair(cert: Pem, key: Pem): void {
  const certificate = firstCertificate(cert);
  if (key.text.includes('ENCRYPTED')) {
    throw new TorteError('INVALID', `${key.name} has a passphrase: remove it with "openssl pkey"`);
  }
  let fits: boolean;
  try {
    fits = certificate.checkPrivateKey(createPrivateKey(key.text));
  } catch {
    throw new TorteError('INVALID', `${key.name} is not a whole private key in PEM`);
  }
  if (!fits) throw new TorteError('INVALID', `${key.name} is not the key of ${cert.name}`);
  try {
    createSecureContext({ cert: cert.text, key: key.text });
  } catch (error) {
    throw new TorteError('INVALID', `${cert.name} cannot be used for TLS: ${messageOf(error)}`);
  }
}
