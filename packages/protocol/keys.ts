// Builds, checks and quotes keys. A key is any well-formed text within the limit, and travels as
// its UTF-8 bytes. It is quoted wherever it is shown.

import { isUtf8 } from 'node:buffer';
import { TorteError } from './errors';
import { MAX_KEY_BYTES } from './limits';

/** Builds a key from parts: `%` and `/` in each are escaped, so different parts never collide. */
export function key(...parts: readonly (string | number | bigint)[]): string {
  return parts.map((part) => String(part).replaceAll('%', '%25').replaceAll('/', '%2F')).join('/');
}

export function encodeKey(text: unknown): Buffer {
  if (typeof text !== 'string') {
    throw new TorteError('INVALID', `a key must be a string, not ${typeof text}`);
  }
  if (!text.isWellFormed()) {
    throw new TorteError('INVALID', 'a key must be well-formed Unicode: this has a lone surrogate');
  }
  const bytes = Buffer.from(text);
  checkLength(bytes);
  return bytes;
}

/** Checks a key that came from the network. */
export function checkKey(bytes: Buffer): void {
  checkLength(bytes);
  if (!isUtf8(bytes)) throw new TorteError('INVALID', 'a key must be valid UTF-8');
}

function checkLength({ length }: Buffer): void {
  if (length === 0) throw new TorteError('INVALID', 'a key must not be empty');
  if (length > MAX_KEY_BYTES) {
    throw new TorteError(
      'INVALID',
      `the key is ${length} bytes long and the limit is ${MAX_KEY_BYTES}: shorten or hash it`,
    );
  }
}

/** Quotes a key or a name so that no terminal or log reads any of it as a command. */
export function quoteKey(text: string | Buffer): string {
  return JSON.stringify(text.toString()).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

/** A name as it is, or whole and quoted where it could be mistaken for another. */
export function showName(name: string): string {
  const quoted = quoteKey(name);
  return quoted === `"${name.trim()}"` && name !== '' ? name : quoted;
}
