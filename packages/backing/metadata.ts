// Encodes the metadata stored with an object, as text that suits both S3's headers and a JSON file.

import { TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';
import { BackingObject } from '../protocol/messages';

export const FORMAT_VERSION = 1;

export type Metadata = Record<string, string | undefined>;

export function toMetadata(object: BackingObject): Record<string, string> {
  const { config } = object;
  return {
    'torte-format': `${FORMAT_VERSION}`,
    'torte-key': object.key.toString('base64url'),
    'torte-version': `${object.version}`,
    'torte-digest': `${object.digest}`,
    'torte-expires': `${object.expiresAtMs}`,
    'torte-unevictable': object.unevictable ? '1' : '0',
    ...(config && {
      'torte-config': `${config.dramReplicas},${config.nvmeofReplicas},${config.flush}`,
    }),
  };
}

export const keyIn = (metadata: Metadata): Buffer =>
  Buffer.from(metadata['torte-key'] ?? '', 'base64url');

/** An object is foreign if its metadata is absent, damaged, or was copied from another key's. */
export function fromMetadata(
  metadata: Metadata,
  stored: Pick<BackingObject, 'key' | 'size' | 'tag'>,
): BackingObject {
  const format = whole(metadata['torte-format']);
  refuseNewer(format, `the backing store's copy of ${quoteKey(stored.key)}`);
  const version = whole(metadata['torte-version']);
  const digest = whole(metadata['torte-digest']);
  const expiresAtMs = whole(metadata['torte-expires']);
  const config = metadata['torte-config']?.split(',').map(whole);
  const isOurs =
    format === FORMAT_VERSION &&
    keyIn(metadata).equals(stored.key) &&
    Number.isSafeInteger(version) &&
    Number.isSafeInteger(expiresAtMs) &&
    digest < 2 ** 32 &&
    (!config || (config.length === 3 && config.every((field) => field < 2 ** 31)));
  const foreign = { ...BackingObject.decode(Buffer.alloc(0)), ...stored };
  if (!isOurs) return foreign;
  return {
    ...foreign,
    version,
    digest,
    expiresAtMs,
    unevictable: metadata['torte-unevictable'] === '1',
    config: config && { dramReplicas: config[0], nvmeofReplicas: config[1], flush: config[2] },
  };
}

export function refuseNewer(format: number, what: string): void {
  if (format > FORMAT_VERSION) {
    throw new TorteError(
      'UNSUPPORTED',
      `${what} has format ${format}, and this Torte reads ${FORMAT_VERSION}: upgrade Torte`,
    );
  }
}

const whole = (text = ''): number => (/^\d+$/.test(text) ? Number(text) : NaN);
