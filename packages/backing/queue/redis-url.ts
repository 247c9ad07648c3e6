// The URL that --redis takes. It may list several servers, which the standard URL class refuses.

import type { Address } from '../../runtime/address';

export interface RedisUrl {
  secure: boolean;
  servers: Address[];
  /** The servers as they were written. The URL may hold a password, so only this is ever shown. */
  shown: string;
  username?: string;
  password?: string;
  /** The name under which Sentinels know the primary. */
  primaryName?: string;
  db: number;
}

export const MAX_REDIS_SERVERS = 16;
const FORM = /^redis(s?)(\+sentinel)?:\/\/(?:([^/?#]*)@)?([^/?#@]+)([^?#]*)$/;

/** Its error does not repeat the text. */
export function parseRedisUrl(text: string): RedisUrl {
  const url = tryToParse(text);
  if (url && url.servers.length <= MAX_REDIS_SERVERS) return url;
  throw new Error(
    'that is not a Redis URL: write one such as redis://127.0.0.1:6379, rediss://USER@HOST:PORT or ' +
      `redis+sentinel://HOST:PORT,HOST:PORT/NAME, with at most ${MAX_REDIS_SERVERS} servers, and ` +
      'give any password in --redis-password-file',
  );
}

export function withPassword(text: string, password: string): string {
  const user = encodeURIComponent(parseRedisUrl(text).username ?? '');
  return text.replace(/\/\/([^/]*@)?/, () => `//${user}:${encodeURIComponent(password)}@`);
}

function tryToParse(text: string): RedisUrl | undefined {
  const form = FORM.exec(text);
  if (!form) return undefined;
  const [, secure, sentinel, login = '', shown, path] = form;
  const place = (sentinel ? /^\/([^/]+)(?:\/(\d*))?$/ : /^()(?:\/(\d*))?$/).exec(path);
  if (!place) return undefined;
  const [username, ...password] = login.split(':');
  try {
    return {
      secure: secure !== '',
      servers: shown.split(',').map((server) => addressOf(server, sentinel ? 26379 : 6379)),
      shown,
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password.join(':')) || undefined,
      primaryName: decodeURIComponent(place[1]) || undefined,
      db: Number(place.at(2) ?? 0),
    };
  } catch {
    return undefined;
  }
}

function addressOf(server: string, defaultPort: number): Address {
  const { hostname, port } = new URL(`redis://${server}`);
  if (!hostname) throw new Error('no host');
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || defaultPort) };
}
