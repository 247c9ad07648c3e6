// Connections to Redis, and what to tell an operator when they fail. The URL may hold a password, so
// only its host is ever shown. Load this module only on use.

import { once } from 'node:events';
import { isIP } from 'node:net';
import { connect, createSecureContext, type ConnectionOptions } from 'node:tls';
import { Redis, type RedisOptions } from 'ioredis';
import type { Address } from '../../runtime/address';
import { messageOf, TorteError } from '../../runtime/errors';
import type { Log } from '../../runtime/log';
import { tlsRemedy, withoutOpenSslNoise } from '../../protocol/auth/service-login';
import type { TlsMaterial } from '../../protocol/auth/tls-material';

export interface RedisTarget {
  url: string;
  /** For a rediss: URL. Asked at each connection. */
  tls?: () => TlsMaterial;
}

const RECONNECT_MS = 500;
const CHECK_MS = 2000;
const START_IT = 'start it, or check --redis (rediss:// if it speaks TLS)';

/** It reconnects until it is told to disconnect, and logs each cause of an outage once. */
export function connectRedis(target: RedisTarget, log: Log): Redis {
  const client = open(target, { retryStrategy: () => RECONNECT_MS, maxRetriesPerRequest: null });
  const redis = new URL(target.url).host;
  const told = new Set<string | undefined>();
  client.on('error', (error) => {
    const cause = describeRedisError(target, error);
    const remedy = remedyFor(cause);
    if (told.has(remedy)) return;
    told.add(remedy);
    const message = `cannot use Redis, so flushes wait: ${remedy ?? START_IT}`;
    log[remedy ? 'error' : 'warn']({ redis, cause }, message);
  });
  client.on('ready', () => {
    if (told.size > 0) log.info({ redis }, 'reached Redis');
    told.clear();
  });
  return client;
}

/** Throws if Redis answers and will not do. One that is down passes, since flushes can wait for it. */
export async function checkRedis(target: RedisTarget, keyPrefix: string): Promise<void> {
  const client = open(target, { retryStrategy: () => null, enableReadyCheck: false });
  const causes: string[] = [];
  const note = (error: unknown): void => void causes.push(describeRedisError(target, error));
  const timer = setTimeout(() => client.disconnect(), CHECK_MS);
  await client
    .on('error', note)
    .eval("return redis.call('exists', KEYS[1])", 1, `${keyPrefix}:check`)
    .catch(note);
  clearTimeout(timer);
  if (client.status !== 'end') client.disconnect();
  if (client.options.tls && causes.some((cause) => /ECONNRESET|EPIPE/.test(cause)))
    await listenForAlert(target).catch(note);
  const cause = causes.find(remedyFor);
  if (cause === undefined) return;
  const { host } = new URL(target.url);
  throw new TorteError('DENIED', `cannot use Redis at ${host} (${cause}): ${remedyFor(cause)}`);
}

/** Redis quotes the arguments of a command that it does not know, those of a login included. */
export function describeRedisError({ url }: RedisTarget, error: unknown): string {
  const message = withoutOpenSslNoise(messageOf(error)).replace(/, with args beginning.*/s, '');
  const password = decodeURIComponent(new URL(url).password);
  return password ? message.replaceAll(password, '…') : message;
}

/** The alert that refuses a client's certificate is lost if the client has written meanwhile. */
async function listenForAlert(target: RedisTarget): Promise<void> {
  const socket = connect({ ...secureOptions(target), ...addressOf(target.url) }).resume();
  socket.setTimeout(CHECK_MS, () => socket.destroy());
  await once(socket, 'close');
}

function remedyFor(cause: string): string | undefined {
  if (/^(WRONGPASS|NOAUTH)|invalid password/.test(cause))
    return "check the user in the Master's --redis, and its --redis-password-file";
  if (cause.startsWith('NOPERM')) return 'grant the user ~torte:* +@all -@dangerous +info';
  return tlsRemedy(cause, '--redis');
}

function addressOf(url: string): Address {
  const { hostname, port } = new URL(url);
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 6379) };
}

function secureOptions({ url, tls }: RedisTarget): ConnectionOptions {
  const { host } = addressOf(url);
  return {
    servername: isIP(host) ? undefined : host,
    get secureContext() {
      return createSecureContext(tls?.());
    },
  };
}

function open(target: RedisTarget, options: RedisOptions): Redis {
  const { protocol, username, password, pathname } = new URL(target.url);
  return new Redis({
    ...addressOf(target.url),
    db: Number(pathname.slice(1)),
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
    tls: protocol === 'rediss:' ? secureOptions(target) : undefined,
    disconnectTimeout: 0,
    ...options,
  });
}
