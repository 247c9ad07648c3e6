// Builds and checks keys. A key is any well-formed text within the limit, and travels as its UTF-8
// bytes.

import { isUtf8 } from 'node:buffer';
import { TorteError } from '../runtime/errors';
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
