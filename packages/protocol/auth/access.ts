// One process's tokens and TLS material: whom it admits, what it presents, and where it may listen.
// Files are read again as they change, and a bad edit leaves the last good contents in force.

import { statSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { TLSSocket } from 'node:tls';
import { isLoopback, parseAddress, type Address } from '../../runtime/address';
import type { Cancel } from '../../runtime/clock';
import { TorteError } from '../../runtime/errors';
import { MAX_TOKENS_PRESENTED } from '../limits';
import type { Log } from '../../runtime/log';
import { readTlsMaterial, type TlsMaterial, type TlsOptions } from './tls-material';
import { digestOf, Tokens, type Role } from './tokens';

export interface AccessOptions {
  /** Wins over `tokenFile`. */
  token?: string;
  tokenFile?: string;
  tls?: TlsOptions;
  /** Servers demand a certificate signed by `tls.ca`. */
  mutual?: boolean;
  /** Servers may listen off loopback though they admit anyone. */
  insecure?: boolean;
}

/** The contents are compared, since times and inodes miss some edits and swaps of symbolic links. */
const POLL_MS = 1000;

export const EARLIER_TOKENS_HEADER = 'torte-earlier-tokens';

export class Access {
  readonly #options: AccessOptions;
  #tokens?: Tokens;
  /** What the token file held before, the newest first. */
  #earlier: Tokens[] = [];
  #tls?: TlsMaterial;
  private readonly listeners = new Set<() => void>();
  private readonly problems = new Map<string, string>();
  private log?: Pick<Log, 'info' | 'error'>;
  private timer?: NodeJS.Timeout;
  /** How many gRPC calls this process has refused for their token or role. */
  refusedCalls = 0;

  constructor(options: AccessOptions = {}) {
    const { token, tokenFile, tls, mutual } = options;
    if (mutual && !(tls?.ca && tls.cert)) {
      throw new TorteError('INVALID', '--tls-mutual needs --tls-ca, --tls-cert and --tls-key');
    }
    this.#options = { ...options, tokenFile: token === undefined ? tokenFile : undefined };
    if (token !== undefined) this.#tokens = Tokens.of(token);
    else if (tokenFile !== undefined) this.#tokens = Tokens.read(tokenFile);
    this.#tls = tls && readTlsMaterial(tls);
  }

  /** With none, calls out are in plain text. */
  get tls(): TlsMaterial | undefined {
    return this.#tls;
  }

  /** With none, listeners speak plain text. */
  get serverTls(): TlsMaterial | undefined {
    return this.#tls?.cert ? this.#tls : undefined;
  }

  get serverName(): string | undefined {
    return this.#options.tls?.serverName;
  }

  get mutual(): boolean {
    return this.#options.mutual ?? false;
  }

  get hasTokens(): boolean {
    return this.#tokens !== undefined;
  }

  /** Those that this process has a token for. */
  get roles(): Role[] {
    return this.#tokens?.roles ?? [];
  }

  get hasFiles(): boolean {
    return this.#options.tokenFile !== undefined || Object.values(this.#tls ?? {}).some(Boolean);
  }

  /** Parses an address to listen on, which must be loopback unless callers are checked. */
  listenAddress(text: string): Address {
    const address = parseAddress(text);
    if (isLoopback(address.host) || this.hasTokens || this.mutual || this.#options.insecure)
      return address;
    throw new TorteError(
      'DENIED',
      `${text} is not a loopback address, and anyone who reaches it could read and change every ` +
        'object: give --token-file or --tls-mutual, or pass --insecure if the network is trusted',
    );
  }

  /** Throws DENIED unless one of a caller's tokens has one of the roles. */
  admit(tokens: readonly string[], roles: readonly Role[]): void {
    if (!this.#tokens) return;
    if (tokens.length === 0) {
      throw new TorteError(
        'DENIED',
        'this server needs a token: give --token-file, or set TORTE_TOKEN_FILE or TORTE_TOKEN',
      );
    }
    const held = this.#tokens.rolesOf(tokens.map(digestOf));
    if (roles.some((role) => held.includes(role))) return;
    throw new TorteError(
      'DENIED',
      held.length === 0
        ? "the token is not accepted: use one that is in the server's --token-file"
        : `this needs a token with the role ${roles.join(' or ')}, and the one given has only ` +
            held.join(', '),
    );
  }

  /** As `admit`, for a Bearer token or a Basic password. With mutual TLS it checks the certificate. */
  admitHttp({ headers, socket }: IncomingMessage, role: Role): void {
    if (this.mutual && !(socket instanceof TLSSocket && socket.authorized)) {
      throw new TorteError('DENIED', 'this server needs a client certificate signed by its CA');
    }
    const basic = /^Basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
    const pair = basic && Buffer.from(basic, 'base64').toString();
    const token = pair ? pair.slice(pair.indexOf(':') + 1) : bearerToken(headers.authorization);
    this.admit(token ? [token] : [], [role]);
  }

  /** Tells, by the tokens of this moment, whether any of some digests has a role. */
  tokenCheck(): ((digests: readonly Buffer[], role: Role) => boolean) | undefined {
    const tokens = this.#tokens;
    return tokens && ((digests, role) => tokens.rolesOf(digests).includes(role));
  }

  token(role: Role): string | undefined {
    return this.#tokens?.toPresent(role);
  }

  /** For a call out. Earlier tokens go too, since the server's file may change later than this one. */
  headers(role: Role): Record<string, string> {
    if (!this.#tokens) return {};
    const all = new Set([this.#tokens, ...this.#earlier].map((each) => each.toPresent(role)));
    const [token, ...earlier] = all;
    const headers = { authorization: `Bearer ${token}` };
    return earlier.length ? { ...headers, [EARLIER_TOKENS_HEADER]: earlier.join(' ') } : headers;
  }

  /** Hears of new tokens and of renewed certificates. */
  onChange(listener: () => void): Cancel {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Keeps up with the files until it is closed. It keeps no process alive. */
  watch(log: Pick<Log, 'info' | 'error'>): void {
    this.log = log;
    if (this.hasFiles) this.timer ??= setInterval(() => this.reload(), POLL_MS).unref();
  }

  close(): void {
    clearInterval(this.timer);
  }

  reload(): void {
    const { tokenFile, tls } = this.#options;
    const tokens = tokenFile && this.reread('tokens', [tokenFile], () => Tokens.read(tokenFile));
    const material =
      tls &&
      this.reread('certificates', [tls.ca, tls.cert, tls.key], () =>
        readTlsMaterial(tls, this.#tls),
      );
    const newTokens = tokens && !this.#tokens?.equals(tokens);
    const newTls = material && material !== this.#tls;
    if (newTokens) {
      if (this.#tokens) this.#earlier.unshift(this.#tokens);
      this.#earlier.splice(MAX_TOKENS_PRESENTED - 1);
      this.#tokens = tokens;
      this.log?.info({ count: tokens.count }, 'reloaded the tokens');
    }
    if (newTls) {
      this.#tls = material;
      this.log?.info({}, 'reloaded the certificates');
    }
    if (newTokens || newTls) for (const listener of [...this.listeners]) listener();
  }

  private reread<T>(what: string, sources: unknown[], read: () => T): T | undefined {
    if (sources.some(isReadOnce)) return undefined;
    try {
      const contents = read();
      this.problems.delete(what);
      return contents;
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      if (this.problems.get(what) !== error.message)
        this.log?.error({ cause: error.message }, `keeping the old ${what}`);
      this.problems.set(what, error.message);
      return undefined;
    }
  }
}

export function bearerToken(authorization: unknown): string | undefined {
  return /^Bearer +(\S+)$/i.exec(String(authorization))?.[1];
}

/** Opening a pipe again would block. */
function isReadOnce(source: unknown): boolean {
  try {
    return typeof source === 'string' && !statSync(source).isFile();
  } catch {
    return false;
  }
}
