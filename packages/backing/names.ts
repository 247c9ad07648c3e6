// Maps a key to its name in the backing store, relative to the store's prefix. An ordinary key is
// its own name. Any other is hashed to a name under `.torte`, where no ordinary key leads, so two
// keys never share a name.

import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';

export const RESERVED = '.torte';
const MAX_COMPONENT_BYTES = 255;

/** Whether file systems, URLs and XML all leave this path as it is. */
export function isPlainPath(path: string): boolean {
  const isPlain = (component: string) =>
    !['', '.', '..'].includes(component) && Buffer.byteLength(component) <= MAX_COMPONENT_BYTES;
  return !/[\p{Cc}\ufffe\uffff]/u.test(path) && path.split('/').every(isPlain);
}

/** Undefined unless the key is ordinary. */
export function ownName(key: Buffer, maxBytes = Infinity): string | undefined {
  if (key.length > maxBytes || !isUtf8(key)) return undefined;
  const name = key.toString();
  // At any depth, since another store may be nested in this one.
  return isPlainPath(name) && !name.split('/').includes(RESERVED) ? name : undefined;
}

/** In two levels, to keep directories small. */
export function hashPath(key: Buffer): string {
  const hash = createHash('sha256').update(key).digest('hex');
  return `${hash.slice(0, 2)}/${hash.slice(2)}`;
}

export const hashedName = (key: Buffer): string => `${RESERVED}/objects/${hashPath(key)}`;
