// A server's HTTP port. Health pages are open to all and say nothing but a state; every other path,
// known or not, needs the monitor role first. Nothing here changes anything.

import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { isIP, type AddressInfo, type Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Access } from '../protocol/auth/access';
import { formatAddress, reachable, type Address } from '../runtime/address';
import { errnoOf, messageOf, TorteError, type TorteErrorCode } from '../runtime/errors';
import type { Log } from '../runtime/log';
import { Connections } from './connections';
import { json, type Reply, type Routes } from './route';

export interface HttpSettings {
  /** The address to serve on. There is no HTTP without it. */
  http?: string;
  /** If that port is taken, any free one will do. */
  httpFallback?: boolean;
  /** Names by which a server without tokens may be asked, besides its own. */
  httpHosts?: readonly string[];
  advertise?: string;
}

export interface HttpParts extends HttpSettings {
  http: string;
  access: Access;
  log: Log;
  open: Routes;
  guarded: Routes;
  refused: () => void;
}

export interface HttpServer {
  url: string;
  close(): Promise<void>;
}

const MAX_HEADER_BYTES = 16 * 1024;
/** For a TLS handshake, and for a request to arrive. */
const ARRIVAL_MS = 5000;
/** For a connection on which nothing moves, be it that the reply is not ready or is not read. */
const IDLE_MS = 30_000;
/** Health aside. Requests can be pipelined, so the limit on connections does not bound them. */
const MAX_PENDING_REPLIES = 64;
const MAX_REQUESTS_PER_CONNECTION = 1000;

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
    "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
};

const STATUS_OF: Partial<Record<TorteErrorCode, number>> = {
  INVALID: 400,
  DENIED: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  UNSUPPORTED: 501,
  UNAVAILABLE: 503,
  TIMEOUT: 504,
};

export async function serveHttp(parts: HttpParts): Promise<HttpServer> {
  const { access, log } = parts;
  const address = access.listenAddress(parts.http);
  const connections = new Connections();
  const pages = new Pages(parts, address.host, connections);
  const limits = {
    maxHeaderSize: MAX_HEADER_BYTES,
    headersTimeout: ARRIVAL_MS,
    requestTimeout: ARRIVAL_MS,
    connectionsCheckingInterval: 1000,
  };
  // Probes have no certificate, so the handshake passes and `admitHttp` refuses the rest.
  const tls = { requestCert: access.mutual, rejectUnauthorized: false };
  const secure =
    access.serverTls &&
    createTlsServer({ ...limits, ...access.serverTls, ...tls, handshakeTimeout: ARRIVAL_MS });
  const server: Server = secure ?? createServer(limits);
  server.timeout = IDLE_MS;
  server.maxRequestsPerSocket = MAX_REQUESTS_PER_CONNECTION;
  server.on('connection', (socket: Socket) => connections.add(socket));
  server.on('request', (request, response) => void pages.answer(request, response));

  await listen(server, address, parts.httpFallback ?? false);
  server.on('error', (error) => log.warn({ cause: error.message }, 'cannot accept on --http'));
  const unfollow = access.onChange(() => secure?.setSecureContext({ ...access.serverTls }));
  const { port } = server.address() as AddressInfo;
  const origin = reachable(formatAddress(address.host, port));
  const url = `${secure ? 'https' : 'http'}://${origin}`;
  log.info({ url }, 'serving HTTP');
  return {
    url,
    close: () =>
      new Promise((resolve) => {
        unfollow();
        server.close(() => resolve());
        connections.closeAll();
      }),
  };
}

async function listen(server: Server, { host, port }: Address, fallback: boolean): Promise<void> {
  try {
    await new Promise<void>((resolve, reject) => {
      server.once('error', reject).listen(port, host, () => {
        server.off('error', reject);
        resolve();
      });
    });
  } catch (error) {
    const taken = errnoOf(error) === 'EADDRINUSE';
    if (taken && fallback) return listen(server, { host, port: 0 }, false);
    const cause = taken ? 'the address is in use' : messageOf(error);
    const message = `cannot serve HTTP on ${formatAddress(host, port)} (${cause}): give another --http`;
    throw new TorteError('UNAVAILABLE', message);
  }
}

class Pages {
  private readonly names: Set<string>;
  private pending = 0;

  constructor(
    private readonly parts: HttpParts,
    listenHost: string,
    private readonly connections: Connections,
  ) {
    const { advertise = '', httpHosts = [] } = parts;
    this.names = new Set(
      ['localhost', hostname(), listenHost, advertise, ...httpHosts].map(nameIn),
    );
    this.names.delete('');
  }

  async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { status = 200, type, body, headers } = await this.reply(request).catch(this.explain);
    const content = { 'content-type': type, 'content-length': Buffer.byteLength(body) };
    response.writeHead(status, { ...HEADERS, ...content, ...headers }).end(body);
  }

  private async reply(request: IncomingMessage): Promise<Reply> {
    const { open, guarded } = this.parts;
    const [, path, query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? ['', '', ''];
    const isOpen = Object.hasOwn(open, path);
    const denial = isOpen ? undefined : this.deny(request);
    if (denial) {
      this.parts.refused();
      return denial;
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      return refusal(405, 'INVALID', 'only GET and HEAD are answered', { allow: 'GET, HEAD' });
    }
    if (isOpen) return open[path](new URLSearchParams(query));
    this.connections.favour(request.socket);
    if (!Object.hasOwn(guarded, path)) {
      const pages = [...Object.keys(open), '/metrics'].join(', ');
      throw new TorteError('NOT_FOUND', `there is no such page: try ${pages}`);
    }
    if (this.pending >= MAX_PENDING_REPLIES) {
      throw new TorteError('UNAVAILABLE', `${MAX_PENDING_REPLIES} replies are pending: try again`);
    }
    this.pending++;
    try {
      return await guarded[path](new URLSearchParams(query));
    } finally {
      this.pending--;
    }
  }

  private deny(request: IncomingMessage): Reply | undefined {
    const { access } = this.parts;
    try {
      access.admitHttp(request, 'monitor');
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      // Only a 401 makes a browser ask for the token, and ask again after a wrong one.
      const challenge = { 'www-authenticate': 'Basic realm="Torte", charset="UTF-8"' };
      return access.hasTokens
        ? refusal(401, error.code, error.message, challenge)
        : refusal(403, error.code, error.message);
    }
    // A web page can point a name of its own at this address, and read whatever needs no secret.
    const name = nameIn(request.headers.host ?? 'localhost');
    if (access.hasTokens || access.mutual || isIP(name) || this.names.has(name)) return undefined;
    const remedy = 'use its IP address, add the name to --http-hosts, or give it a --token-file';
    return refusal(403, 'DENIED', `this server does not answer to that host name: ${remedy}`);
  }

  /** A page that fails must not take the server with it. */
  private readonly explain = (error: unknown): Reply => {
    if (error instanceof TorteError)
      return refusal(STATUS_OF[error.code] ?? 500, error.code, error.message);
    this.parts.log.error({ cause: messageOf(error) }, 'an HTTP page failed');
    return refusal(500, 'UNAVAILABLE', "the page failed: see the server's log");
  };
}

function refusal(
  status: number,
  code: TorteErrorCode,
  message: string,
  headers?: Record<string, string>,
): Reply {
  return { ...json({ code, message }), status, headers };
}

/** Without the port, the brackets of an IPv6 address, or a final dot. */
function nameIn(host: string): string {
  const name = host.toLowerCase().replace(/:\d*$/, '');
  return /^\[(.*)\]$/.exec(name)?.[1] ?? name.replace(/\.$/, '');
}
