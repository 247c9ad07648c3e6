// Parses the URL given to --backing. It is checked without reaching the store or loading its SDK.

import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';
import { isPlainPath } from './names';

/** Leaves room for a hashed name within the 1,024 bytes that S3 allows. */
const MAX_PREFIX_BYTES = 512;

export type BackingPlace =
  | { kind: 'directory'; path: string }
  /** The prefix is empty or ends with a slash. */
  | { kind: 's3'; bucket: string; prefix: string };

/** Returns the text, or throws INVALID. */
export function checkBackingUrl(text: string): string {
  parseBackingUrl(text);
  return text;
}

export function parseBackingUrl(text: string): BackingPlace {
  if (/^\w+:\/\/[^/]*@/.test(text)) {
    throw new TorteError(
      'INVALID',
      'a backing store URL takes no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY',
    );
  }
  const refusal = (remedy: string) =>
    new TorteError('INVALID', `${quoteKey(text)} is not a backing store: ${remedy}`);

  if (text.startsWith('file:')) {
    if (!text.startsWith('file:///'))
      throw refusal('write file:///DIR, with three slashes and an absolute path');
    if (/[?#\\\p{Cc}]|%(?![0-9a-f]{2})|%2f|%00/iu.test(text))
      throw refusal('in the path, write ? as %3F, # as %23, \\ as %5C and % as %25');
    try {
      return { kind: 'directory', path: resolve(fileURLToPath(text)) };
    } catch {
      throw refusal('its % escapes are not UTF-8');
    }
  }

  // As with the AWS CLI, the prefix is taken literally.
  const [, bucket, path = ''] = /^s3:\/\/([^/]*)(?:\/(.*))?$/s.exec(text) ?? [];
  if (bucket === undefined) throw refusal('write file:///DIR or s3://BUCKET/PREFIX');
  if (!/^[a-z0-9][\w.-]{1,254}$/i.test(bucket))
    throw refusal("write s3://BUCKET/PREFIX, and put a server's address in AWS_ENDPOINT_URL_S3");
  if (path === '') return { kind: 's3', bucket, prefix: '' };
  const prefix = path.replace(/\/$/, '');
  if (!isPlainPath(prefix))
    throw refusal('each part of the prefix must be 1 to 255 bytes of text, and not . or ..');
  if (Buffer.byteLength(prefix) > MAX_PREFIX_BYTES)
    throw refusal(`shorten the prefix to ${MAX_PREFIX_BYTES} bytes`);
  return { kind: 's3', bucket, prefix: `${prefix}/` };
}
