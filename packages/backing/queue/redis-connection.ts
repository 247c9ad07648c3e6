// A connection that follows the flush queue from one Redis server to the next, and what to tell an
// operator when it fails. Whatever goes wrong, the connection and all that was built on it are
// dropped, and the queue is looked for again. Load this module only on use.

import { isDeepStrictEqual } from 'node:util';
import type { Redis, RedisOptions } from 'ioredis';
import { systemClock } from '../../runtime/clock';
import { messageOf, TorteError } from '../../runtime/errors';
import type { Log } from '../../runtime/log';
import { tlsRemedy, withoutOpenSslNoise } from '../../protocol/auth/service-login';
import type { TlsMaterial } from '../../protocol/auth/tls-material';
import { pause, sharedAbort, unlessAborted } from '../deadline';
import { disconnect, inTime, RedisLocator, tryWrite, WrongRedisUrl } from './redis-locator';
import type { QueuePlace } from './redis-locator';
import { parseRedisUrl } from './redis-url';

export interface RedisTarget {
  url: string;
  /** For a rediss: URL. Asked at each connection. */
  tls?: () => TlsMaterial;
  /** Told why the queue cannot be used, and undefined once it can again. */
  onTrouble?: (cause: string | undefined) => void;
}

export interface RedisConnection {
  client: Redis;
  /** Of the queue's keys. */
  prefix: string;
  /** Aborts when the connection is dropped. */
  lost: AbortSignal;
}

const RECONNECT_MS = 500;
const CHECK_EVERY_MS = 1000;
/** A primary that has been replaced takes writes until it hears of that, which may be never. */
const LOCATE_EVERY_MS = 5000;
const START_IT = 'start it, or check --redis (rediss:// if it speaks TLS)';
/** BullMQ copies these for the connections on which workers block, and those must mend themselves. */
const LASTING: RedisOptions = {
  retryStrategy: () => RECONNECT_MS,
  maxRetriesPerRequest: null,
  reconnectOnError: ({ message }) => /^(READONLY|UNBLOCKED|MOVED)/.test(message),
};

/** Calls `use` with each new connection until it is closed, and logs each cause of an outage once. */
export class RedisLink {
  private readonly closing = new AbortController();
  private readonly locator: RedisLocator;
  private readonly shown: string;
  private readonly told = new Set<string | undefined>();

  constructor(
    private readonly target: RedisTarget,
    private readonly log: Log,
    private readonly use: (connection: RedisConnection) => void,
  ) {
    const url = parseRedisUrl(target.url);
    this.locator = new RedisLocator(url, target.tls);
    this.shown = url.shown;
    void this.run();
  }

  close(): void {
    this.closing.abort();
  }

  private async run(): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      const reached = await reach(this.locator, LASTING, signal);
      if ('client' in reached) await this.hold(reached.client, reached.place);
      else this.complain(reached.errors);
      await pause(systemClock, RECONNECT_MS, signal);
    }
  }

  /** Resolves once the connection has been dropped. The next attempt finds the cause, if it lasts. */
  private async hold(client: Redis, place: QueuePlace): Promise<void> {
    const dropping = sharedAbort();
    const lost = dropping.signal;
    const drop = (): void => dropping.abort(new Error('the connection to Redis was dropped'));
    client.once('close', drop);
    this.closing.signal.addEventListener('abort', drop);
    try {
      this.closing.signal.throwIfAborted();
      if (this.told.size > 0) {
        this.log.info({ redis: this.shown }, 'reached Redis');
        this.target.onTrouble?.(undefined);
      }
      this.told.clear();
      this.use({ client, prefix: place.prefix, lost });
      if (place.movable) void this.untilMoved(place, lost).then(drop);
      while (!lost.aborted) {
        await unlessAborted(inTime(tryWrite(client, place.prefix)), lost);
        await pause(systemClock, CHECK_EVERY_MS, lost);
      }
    } catch (error) {
      this.log.debug({ cause: describeRedisError(this.target, error) }, 'leaving a Redis server');
    } finally {
      this.closing.signal.removeEventListener('abort', drop);
      drop();
      disconnect(client);
    }
  }

  private async untilMoved(place: QueuePlace, lost: AbortSignal): Promise<void> {
    for (;;) {
      await pause(systemClock, LOCATE_EVERY_MS, lost);
      for (const server of this.locator.servers) {
        if (lost.aborted) return;
        const named = await this.locator.ask(server).catch(() => undefined);
        if (!named) continue;
        if (isDeepStrictEqual(named, place)) break;
        return;
      }
    }
  }

  private complain(errors: unknown[]): void {
    if (this.closing.signal.aborted) return;
    const { cause, remedy } = explain(this.target, errors);
    const advice = remedy ?? adviceFor(cause);
    if (this.told.has(advice)) return;
    this.told.add(advice);
    this.target.onTrouble?.(cause);
    const message = `cannot use Redis, so flushes wait: ${advice}`;
    this.log[remedy ? 'error' : 'warn']({ redis: this.shown, cause }, message);
  }
}

/** Throws if Redis answers and will not do. One that is down passes, since flushes can wait for it. */
export async function checkRedis(target: RedisTarget): Promise<void> {
  const url = parseRedisUrl(target.url);
  const reached = await reach(new RedisLocator(url, target.tls), {});
  if ('client' in reached) return disconnect(reached.client);
  const { cause, remedy } = explain(target, reached.errors);
  if (remedy)
    throw new TorteError('DENIED', `cannot use Redis at ${url.shown} (${cause}): ${remedy}`);
}

/** Redis quotes the arguments of a command that it does not know, those of a login included. */
export function describeRedisError({ url }: RedisTarget, error: unknown): string {
  const message = withoutOpenSslNoise(messageOf(error)).replace(/, with args beginning.*/s, '');
  const { password } = parseRedisUrl(url);
  return password ? message.replaceAll(password, '…') : message;
}

async function reach(
  locator: RedisLocator,
  options: RedisOptions,
  signal?: AbortSignal,
): Promise<{ client: Redis; place: QueuePlace } | { errors: unknown[] }> {
  const errors: unknown[] = [];
  const tried: QueuePlace[] = [];
  for (const server of locator.servers) {
    if (signal?.aborted) break;
    try {
      const place = await locator.ask(server);
      if (tried.some((other) => isDeepStrictEqual(other, place))) continue;
      tried.push(place);
      return { client: await locator.open(place, options), place };
    } catch (error) {
      errors.push(error);
    }
  }
  return { errors };
}

/** There is a remedy if only an operator can remove the cause. */
function explain(target: RedisTarget, errors: unknown[]): { cause: string; remedy?: string } {
  const all = errors.map((error) => {
    const cause = describeRedisError(target, error);
    return { cause, remedy: error instanceof WrongRedisUrl ? error.remedy : remedyFor(cause) };
  });
  return all.find(({ remedy }) => remedy) ?? all[0];
}

function remedyFor(cause: string): string | undefined {
  if (/^(WRONGPASS|NOAUTH)|invalid password/.test(cause))
    return "check the user in the Master's --redis, and its --redis-password-file";
  if (/^NOPERM.*'sentinel/.test(cause))
    return 'grant the user +sentinel|masters +sentinel|sentinels +sentinel|get-master-addr-by-name';
  if (cause.startsWith('NOPERM')) return 'grant the user ~torte:* +@all -@dangerous +info';
  if (cause.includes('DB index is out of range')) return 'check the database number in --redis';
  return tlsRemedy(cause, '--redis');
}

function adviceFor(cause: string): string {
  if (cause.includes('READONLY')) return 'it is a replica, so point its address at the primary';
  if (cause.startsWith('CLUSTERDOWN')) return 'its cluster is down, so give every slot a primary';
  return START_IT;
}
