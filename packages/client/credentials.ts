// A client's token and TLS settings: what `connect` was given, and otherwise the environment's.

import { resolve } from 'node:path';
import type { AccessOptions } from '../protocol/auth/access';
import { invalid } from './arguments';
import type { ConnectOptions } from './types';

const TLS_FIELDS = ['ca', 'cert', 'key', 'serverName', 'mutual'];

const variable = (name: string): string | undefined => process.env[`TORTE_${name}`] || undefined;

/** No error shows a value, since any of them may be a secret. */
export function accessOptionsOf(options: ConnectOptions): AccessOptions {
  const { token, tokenFile, insecure } = options;
  for (const [name, value] of Object.entries<unknown>({ token, tokenFile })) {
    if (value !== undefined && typeof value !== 'string') throw invalid(`${name} must be a string`);
  }
  if (token !== undefined && tokenFile !== undefined)
    throw invalid('give token or tokenFile, not both');
  const file = token === undefined ? (tokenFile ?? variable('TOKEN_FILE')) : undefined;
  const tokens =
    file === undefined ? { token: token ?? variable('TOKEN') } : { tokenFile: resolve(file) };
  return { ...tokens, ...tlsOf(options.tls), insecure };
}

function tlsOf(given: ConnectOptions['tls']): Pick<AccessOptions, 'tls' | 'mutual'> {
  if (given === false) return {};
  const own = given === undefined || given === true ? {} : checkTls(given);
  const pair =
    (own.cert ?? own.key) ? own : { cert: variable('TLS_CERT'), key: variable('TLS_KEY') };
  const tls = {
    ca: own.ca ?? variable('TLS_CA'),
    cert: pair.cert,
    key: pair.key,
    serverName: own.serverName ?? variable('TLS_SERVER_NAME'),
  };
  const wanted = given !== undefined || isOn('TLS') || Object.values(tls).some(Boolean);
  return wanted ? { tls, mutual: own.mutual } : {};
}

function checkTls<T>(tls: T): T {
  if (typeof tls !== 'object' || tls === null)
    throw invalid('tls must be true, false or { ca, cert, key, serverName }');
  for (const [name, value] of Object.entries(tls as Record<string, unknown>)) {
    if (!TLS_FIELDS.includes(name)) throw invalid(`tls takes only ${TLS_FIELDS.join(', ')}`);
    const type = name === 'mutual' ? 'boolean' : 'string';
    const isPem = ['ca', 'cert', 'key'].includes(name) && ArrayBuffer.isView(value);
    if (value !== undefined && typeof value !== type && !isPem)
      throw invalid(`tls.${name} must be a ${type}`);
  }
  return tls;
}

function isOn(name: string): boolean {
  const text = variable(name)?.trim() ?? 'false';
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  if (/^(false|no|off|0)$/i.test(text)) return false;
  throw invalid(`TORTE_${name} must be true or false`);
}
