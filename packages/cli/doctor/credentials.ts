// The check that the token file and the TLS certificate are usable, and that other users cannot
// read the secrets.

import { X509Certificate } from 'node:crypto';
import { statSync } from 'node:fs';
import { messageOf } from '../../runtime/errors';
import { callerAccess, type CallerSettings } from '../settings/credentials';
import { shellWord } from '../terminal/text';
import { broken, ok, warning, type Finding } from './finding';

const DAY_MS = 86_400_000;
const RENEW_WITHIN_DAYS = 14;

export function examineCredentials(settings: CallerSettings): Finding[] {
  try {
    const access = callerAccess(settings);
    const cert = access.tls?.cert;
    const exposed = [settings.tokenFile, settings.tlsKey].filter(
      (file): file is string => file !== undefined && (statSync(file).mode & 0o006) !== 0,
    );
    return [
      ...(access.hasTokens ? [ok('tokens', `roles: ${access.roles.join(', ')}`)] : []),
      ...(cert ? [examineCertificate(new X509Certificate(cert))] : []),
      ...exposed.map((file) =>
        warning('secrets', `every user has access to ${file}`, `chmod o-rw ${shellWord(file)}`),
      ),
    ];
  } catch (error) {
    return [broken('credentials', messageOf(error), 'see docs/security.md')];
  }
}

function examineCertificate({ validTo, subjectAltName = 'no name' }: X509Certificate): Finding {
  const days = (Date.parse(validTo) - Date.now()) / DAY_MS;
  const detail = `for ${subjectAltName}, until ${validTo}`;
  if (days > RENEW_WITHIN_DAYS) return ok('certificate', detail);
  return (days > 0 ? warning : broken)('certificate', detail, 'renew it: no restart is needed');
}
