// A certificate authority made with openssl for one test, so that no key is kept in the repository.

import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';

/** Paths of PEM files. */
export interface Certificate {
  ca: string;
  cert: string;
  key: string;
}

export class Authority {
  readonly ca: string;
  private readonly key: string;

  constructor(
    private readonly dir: string,
    name = 'ca',
  ) {
    mkdirSync(dir, { recursive: true });
    ({ cert: this.ca, key: this.key } = this.make(name, []));
  }

  /** For servers and clients alike. Issuing under a name again renews its files in place. */
  issue(name: string, hosts = ['127.0.0.1', 'localhost']): Certificate {
    const names = hosts.map((host) => `${isIP(host) ? 'IP' : 'DNS'}:${host}`).join();
    const files = this.make(name, [
      ...['-CA', this.ca, '-CAkey', this.key],
      ...['-addext', `subjectAltName=${names}`, '-addext', 'basicConstraints=CA:FALSE'],
      ...['-addext', 'extendedKeyUsage=serverAuth,clientAuth'],
    ]);
    return { ca: this.ca, ...files };
  }

  /** As `issue`, but its time ran out yesterday. */
  issueExpired(name: string): Certificate {
    const issued = this.issue(name);
    const openssl = (args: string[], input?: Buffer) =>
      execFileSync('openssl', ['x509', ...args], { input, stdio: 'pipe' });
    const copy = ['-copy_extensions', 'copy'];
    const request = openssl(['-x509toreq', '-in', issued.cert, '-key', issued.key, ...copy]);
    const signer = ['-CA', this.ca, '-CAkey', this.key];
    writeFileSync(issued.cert, openssl(['-req', '-days', '-1', ...signer, ...copy], request));
    return issued;
  }

  private make(name: string, flags: string[]): Omit<Certificate, 'ca'> {
    const [cert, key] = ['crt', 'key'].map((ending) => join(this.dir, `${name}.${ending}`));
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
    const output = ['-subj', `/CN=${name}`, '-keyout', key, '-out', cert];
    execFileSync('openssl', [...request.split(' '), ...output, ...flags], { stdio: 'pipe' });
    return { cert, key };
  }
}

export function tlsFlags({ ca, cert, key }: Certificate): string[] {
  return ['--tls-ca', ca, '--tls-cert', cert, '--tls-key', key];
}
