// Finds the one Redis server that holds the flush queue now: the server that the URL names, the
// primary that its Sentinels name, or the node of its cluster that owns the queue's hash slot.
// ioredis has a client for each, but the kind must be known beforehand, and a Redis that is down at
// start does not tell it. Load this module only on use.

import { once } from 'node:events';
import { isIP } from 'node:net';
import { checkServerIdentity, connect, createSecureContext } from 'node:tls';
import type { ConnectionOptions } from 'node:tls';
import { Redis, type RedisOptions } from 'ioredis';
import type { Address } from '../../runtime/address';
import { messageOf } from '../../runtime/errors';
import type { TlsMaterial } from '../../protocol/auth/tls-material';
import { MAX_REDIS_SERVERS, type RedisUrl } from './redis-url';

export interface QueuePlace {
  address: Address;
  /** Of the queue's keys. */
  prefix: string;
  /** It was named by a Sentinel or a cluster, which may later name another. */
  movable: boolean;
}

/** A mistake in --redis that only the server's answer reveals. */
export class WrongRedisUrl extends Error {
  constructor(
    cause: string,
    readonly remedy: string,
  ) {
    super(cause);
  }
}

const ANSWER_MS = 2000;
const PREFIX = 'torte';
/** BullMQ's scripts need a queue's keys in one hash slot. */
const CLUSTER_PREFIX = 'torte:{flush}';

export class RedisLocator {
  /** The other Sentinels or nodes, as last heard of. */
  private peers: Address[] = [];
  private lastAnswered?: Address;
  private primaryName?: string;

  constructor(
    private readonly url: RedisUrl,
    private readonly tls?: () => TlsMaterial,
  ) {
    this.primaryName = url.primaryName;
  }

  /** Whom to ask, best first. */
  get servers(): Address[] {
    const all = [this.lastAnswered ?? [], this.url.servers, this.peers].flat();
    return [...new Map(all.map((server) => [`${server.host}:${server.port}`, server])).values()];
  }

  async ask(server: Address): Promise<QueuePlace> {
    const place = await this.visit(server, {}, (client) => this.placeFrom(client, server)).catch(
      async (error: unknown) => {
        if (!/^WRONGPASS/.test(messageOf(error))) throw error;
        // Sentinels have users of their own, and often none.
        const anonymous = { username: undefined, password: undefined };
        const named = await this.visit(server, anonymous, async (client) =>
          (await modeOf(client)) === 'sentinel' ? this.askSentinel(client) : undefined,
        ).catch((second: unknown) => {
          if (second instanceof WrongRedisUrl) throw second;
        });
        if (!named) throw error;
        return named;
      },
    );
    this.lastAnswered = server;
    return place;
  }

  /** Resolves once the server has taken a write to the queue's keys. The caller disconnects. */
  async open({ address, prefix }: QueuePlace, options: RedisOptions = {}): Promise<Redis> {
    const client = this.client(address, { db: this.url.db, ...options });
    try {
      await this.first(client, address, () => tryWrite(client, prefix));
      return client;
    } catch (error) {
      disconnect(client);
      throw error;
    }
  }

  private async placeFrom(client: Redis, server: Address): Promise<QueuePlace> {
    const mode = await modeOf(client);
    if (mode === 'sentinel') return this.askSentinel(client);
    if (this.url.primaryName !== undefined)
      throw new WrongRedisUrl(
        'it is not a Sentinel',
        'leave +sentinel and the name out of --redis',
      );
    if (mode === 'cluster') return this.askNode(client, server);
    return { address: server, prefix: PREFIX, movable: false };
  }

  private async askSentinel(client: Redis): Promise<QueuePlace> {
    const list = async (...args: string[]) =>
      ((await client.call('sentinel', ...args)) as string[][]).map(
        (fields) => (name: string) => fields[fields.indexOf(name) + 1],
      );
    const watched = async () => (await list('masters')).map((field) => field('name'));
    const names = this.primaryName === undefined ? await watched() : [this.primaryName];
    const primary =
      names.length === 1 &&
      ((await client.call('sentinel', 'get-master-addr-by-name', names[0])) as string[] | null);
    if (!primary) {
      const { secure, shown } = this.url;
      throw new WrongRedisUrl(
        `it is a Sentinel that watches ${(await watched()).sort().join(', ') || 'nothing'}`,
        `name the primary, as in --redis redis${secure ? 's' : ''}+sentinel://${shown}/NAME`,
      );
    }
    this.primaryName = names[0];
    this.peers = (await list('sentinels', names[0]))
      .slice(0, MAX_REDIS_SERVERS)
      .map((field) => ({ host: field('ip'), port: Number(field('port')) }));
    const address = { host: primary[0], port: Number(primary[1]) };
    return { address, prefix: PREFIX, movable: true };
  }

  private async askNode(client: Redis, server: Address): Promise<QueuePlace> {
    if (this.url.db !== 0)
      throw new WrongRedisUrl('a cluster has only database 0', 'leave the number out of --redis');
    // A node that gives no host means the one by which it was reached.
    const at = (host: unknown, port: unknown): Address => ({
      host: typeof host === 'string' && host ? host : server.host,
      port: Number(port),
    });
    // Redis 6 counts this command as dangerous, and the URL's own servers do without it.
    const ranges = await client.cluster('SLOTS').catch(() => []);
    const nodes = ranges.flatMap(([, , ...holders]) =>
      holders.map(([host, port]) => at(host, port)),
    );
    if (nodes.length > 0) this.peers = nodes.slice(0, MAX_REDIS_SERVERS);
    const address = await client.exists(`${CLUSTER_PREFIX}:check`).then(
      () => server,
      (error: unknown) => {
        const moved = /^MOVED \d+ (.*):(\d+)$/.exec(messageOf(error));
        if (!moved) throw error;
        return at(moved[1], moved[2]);
      },
    );
    return { address, prefix: CLUSTER_PREFIX, movable: true };
  }

  private async visit<T>(
    server: Address,
    options: RedisOptions,
    ask: (client: Redis) => Promise<T>,
  ): Promise<T> {
    const client = this.client(server, options);
    try {
      return await this.first(client, server, () => ask(client));
    } finally {
      disconnect(client);
    }
  }

  /** Runs a new connection's first commands, and fails with the connection's own error if any. */
  private async first<T>(client: Redis, server: Address, ask: () => Promise<T>): Promise<T> {
    const broken = new Promise<never>((_, reject) => client.on('error', reject));
    try {
      return await inTime(Promise.race([broken, ask()]));
    } catch (error) {
      if (this.url.secure && /ECONNRESET|EPIPE/.test(messageOf(error))) {
        // The alert that refuses a client's certificate is lost if the client has written meanwhile.
        const socket = connect({ ...this.secureOptions(server), ...server }).resume();
        socket.setTimeout(ANSWER_MS, () => socket.destroy());
        await once(socket, 'close');
      }
      throw error;
    }
  }

  private client(server: Address, options: RedisOptions): Redis {
    return new Redis({
      ...server,
      username: this.url.username,
      password: this.url.password,
      tls: this.url.secure ? this.secureOptions(server) : undefined,
      disconnectTimeout: 0,
      enableReadyCheck: false,
      retryStrategy: () => null,
      ...options,
    });
  }

  /** Sentinels and nodes give IP addresses, so a certificate for a host in the URL will do too. */
  private secureOptions({ host }: Address): ConnectionOptions {
    const { tls, url } = this;
    return {
      servername: isIP(host) ? undefined : host,
      checkServerIdentity: (_, certificate) =>
        url.servers.some((server) => !checkServerIdentity(server.host, certificate))
          ? undefined
          : checkServerIdentity(host, certificate),
      get secureContext() {
        return createSecureContext(tls?.());
      },
    };
  }
}

/** Changes nothing. A replica refuses it, as does a node that does not own the queue's slot. */
export const tryWrite = (client: Redis, prefix: string): Promise<unknown> =>
  client.eval("return redis.call('del', KEYS[1])", 1, `${prefix}:check`);

export function inTime<T>(answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${ANSWER_MS} ms`)), ANSWER_MS);
    void answer.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export function disconnect(client: Redis): void {
  if (client.status !== 'end') client.disconnect();
}

/** Valkey calls it server_mode. A user who may not ask is taken to have a standalone server. */
async function modeOf(client: Redis): Promise<string | undefined> {
  const info = await client.info('server').catch((error: unknown) => {
    if (!messageOf(error).startsWith('NOPERM')) throw error;
    return '';
  });
  return /^(?:redis|server)_mode:(\w+)/m.exec(info)?.[1];
}
