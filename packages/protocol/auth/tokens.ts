// Tokens and their roles. A token is compared only by its digest, in constant time, and is held
// where no inspection or serialisation of an object shows it.

import { createHash } from 'node:crypto';
import { TorteError } from '../../runtime/errors';
import { showName } from '../../runtime/quoting';
import { sameSecret } from './secrets';
import { readTextFile } from '../../runtime/text-file';

export const ROLES = ['client', 'provider', 'admin', 'monitor'] as const;
export type Role = (typeof ROLES)[number];

const MAX_TOKENS = 1024;
const TOKEN = /^[!-~]{1,1024}$/;
const TOKEN_RULE = 'a token is 1 to 1024 printable ASCII characters, with no spaces';
const LINE_RULE = `write ROLE[,ROLE] TOKEN, where a role is one of ${ROLES.join(', ')}`;

export const digestOf = (token: string): Buffer => createHash('sha256').update(token).digest();
const isRole = (word: string): word is Role => (ROLES as readonly string[]).includes(word);

export class Tokens {
  readonly #entries: { token: string; digest: Buffer; roles: Set<Role> }[];

  private constructor(tokens: Map<string, readonly Role[]>) {
    this.#entries = [...tokens].map(([token, roles]) => ({
      token,
      digest: digestOf(token),
      roles: new Set<Role>(roles.includes('admin') ? [...roles, 'client', 'monitor'] : roles),
    }));
  }

  /** One token, presented for every role. */
  static of(token: string): Tokens {
    if (!TOKEN.test(token.trim())) throw new TorteError('INVALID', TOKEN_RULE);
    return new Tokens(new Map([[token.trim(), ROLES]]));
  }

  static read(file: string): Tokens {
    const lines = readTextFile(file, 'token file')
      .split('\n')
      .map((line, at) => ({ text: line.replace(/(^|\s)#.*/, '').trim(), number: at + 1 }))
      .filter(({ text }) => text !== '');
    if (lines.length === 0 || lines.length > MAX_TOKENS) {
      const rule = `must hold 1 to ${MAX_TOKENS} tokens, and has ${lines.length}`;
      throw new TorteError('INVALID', `${showName(file)} ${rule}: ${LINE_RULE}`);
    }
    const tokens = new Map<string, readonly Role[]>();
    for (const { text, number } of lines) {
      const [token, roles] = parseLine(text, lines.length === 1, `${showName(file)}:${number}`);
      tokens.set(token, [...(tokens.get(token) ?? []), ...roles]);
    }
    return new Tokens(tokens);
  }

  get count(): number {
    return this.#entries.length;
  }

  get roles(): Role[] {
    return ROLES.filter((role) => this.#entries.some(({ roles }) => roles.has(role)));
  }

  /** All that any of the tokens has. The time taken tells nothing of which entry matched. */
  rolesOf(digests: readonly Buffer[]): Role[] {
    const found = this.#entries.filter((entry) =>
      digests.some((digest) => sameSecret(digest, entry.digest)),
    );
    return ROLES.filter((role) => found.some(({ roles }) => roles.has(role)));
  }

  /** The first that has the role. Failing that the first of all, so that the server says why not. */
  toPresent(role: Role): string {
    return (this.#entries.find(({ roles }) => roles.has(role)) ?? this.#entries[0]).token;
  }

  equals(other: Tokens): boolean {
    const listed = (tokens: Tokens): string =>
      tokens.#entries.map(({ digest, roles }) => digest.toString('hex') + [...roles].join()).join();
    return listed(this) === listed(other);
  }
}

/** No error quotes a word of the line: any of them may be the token. */
function parseLine(text: string, alone: boolean, place: string): [string, readonly Role[]] {
  const refuse = (problem: string): never => {
    throw new TorteError('INVALID', `${place}: ${problem}`);
  };
  const words = text.split(/\s+/);
  const token = words.pop() ?? '';
  if (token.toLowerCase().split(',').filter(Boolean).every(isRole))
    refuse(`the line does not end in a token: ${LINE_RULE}`);
  if (!TOKEN.test(token)) refuse(TOKEN_RULE);
  if (/^(["']).*\1$/.test(token)) refuse('the token is in quotes: write it without them');
  if (words.length === 0) {
    // As a bare token it would have every role.
    if (isRole(token.toLowerCase().split(/[:=,]/)[0]))
      refuse(`a space must follow the roles: ${LINE_RULE}`);
    if (alone) return [token, ROLES];
    refuse(`a token without roles must be the only one in its file: ${LINE_RULE}`);
  }
  const roles = words.join(',').toLowerCase().split(',').filter(Boolean);
  if (roles.length > 0 && roles.every(isRole)) return [token, roles];
  return refuse(`what comes before the token is not a list of roles: ${LINE_RULE}`);
}
