// A provider's identity, stored in its directory so that it survives a restart. One process at a
// time holds a directory, and the identity in it is written once.

import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { tryLockFile } from '../../packages/engine';
import { errnoOf, messageOf, TorteError } from '../../packages/runtime/errors';
import { quoteKey } from '../../packages/runtime/quoting';
import { MAX_NAME_BYTES } from '../../packages/protocol/limits';
import { encodingOf } from '../../packages/runtime/text-file';

export interface Identity {
  name: string;
  /** Tells this directory's kept memory from that of a namesake in another cluster. */
  id: string;
}

export interface HeldIdentity extends Identity {
  release(): void;
}

const VERSION = 1;
const MAX_FILE_BYTES = 64 * 1024;

export const randomName = (host: string): string => `${host}-${randomBytes(3).toString('hex')}`;

export function holdIdentity(dir: string, name: string | undefined, host: string): HeldIdentity {
  let lock: number | undefined;
  try {
    fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
    const held = (lock = fs.openSync(join(dir, 'provider.lock'), 'a', 0o600));
    if (!tryLockFile(held)) {
      throw new TorteError(
        'CONFLICT',
        `${quoteKey(dir)} is in use by another provider: stop it, or give this one another --dir`,
      );
    }
    const path = join(dir, 'provider.json');
    const identity = fs.existsSync(path) ? read(path) : create(dir, path, name ?? randomName(host));
    if (name !== undefined && name !== identity.name) {
      throw new TorteError(
        'INVALID',
        `${quoteKey(dir)} belongs to provider ${quoteKey(identity.name)}, not ${quoteKey(name)}: ` +
          'leave out --name, or give another --dir',
      );
    }
    return { ...identity, release: () => fs.closeSync(held) };
  } catch (error) {
    if (lock !== undefined) fs.closeSync(lock);
    if (error instanceof TorteError || !errnoOf(error)) throw error;
    const message = `cannot use ${quoteKey(dir)}: ${messageOf(error)}; give another with --dir`;
    throw new TorteError('INVALID', message);
  }
}

function read(path: string): Identity {
  const fields = fs.statSync(path).size > MAX_FILE_BYTES ? {} : parse(fs.readFileSync(path));
  const { version, name, id } = fields;
  if (typeof version === 'number' && version > VERSION) {
    const message = `${quoteKey(path)} is of version ${version}: run the Torte that wrote it`;
    throw new TorteError('UNSUPPORTED', message);
  }
  const named = typeof name === 'string' && name !== '';
  if (version === VERSION && named && typeof id === 'string' && /^[0-9a-f]{16}$/.test(id)) {
    return { name, id };
  }
  throw new TorteError(
    'CORRUPT',
    `${quoteKey(path)} is damaged: remove it and give the provider's name with --name`,
  );
}

function parse(bytes: Buffer): Record<string, unknown> {
  try {
    return { ...(JSON.parse(new TextDecoder(encodingOf(bytes)).decode(bytes)) as object) };
  } catch {
    return {};
  }
}

function create(dir: string, path: string, name: string): Identity {
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new TorteError('INVALID', `the name is over ${MAX_NAME_BYTES} bytes long: shorten it`);
  }
  const identity = { name, id: randomBytes(8).toString('hex') };
  const file = fs.openSync(`${path}.new`, 'w', 0o600);
  syncAndClose(file, () => {
    fs.writeFileSync(file, `${JSON.stringify({ version: VERSION, ...identity })}\n`);
  });
  syncAndClose(fs.openSync(dir, 'r'), () => fs.renameSync(`${path}.new`, path));
  return identity;
}

function syncAndClose(fd: number, change: () => void): void {
  try {
    change();
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}
