// The file of a kept segment, in a directory that every user may write to. It is changed or removed
// only under its lock, and is never shrunk or reused: a client may still have it mapped.

import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tryLockFile } from '../../../packages/engine';
import { errnoOf, TorteError } from '../../../packages/runtime/errors';
import { quoteKey } from '../../../packages/runtime/quoting';
import { distrustOf, encodeHeader, HEADER_BYTES, parseHeader } from './header';
import type { KeptHeader } from './header';

const { O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK } = fs.constants;
const FILE_NAME = /^torte-([\w.%~-]+)(?:@[0-9a-f]{16})?\.segment$/;
const MAX_LABEL_CHARS = 160;
const STAT_BLOCK_BYTES = 512;

/** A provider's name as it appears in a file's. */
export function labelOf(name: string): string {
  const label = Buffer.from(name)
    .toString('latin1')
    .replace(/[^\w.-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
  if (label.length <= MAX_LABEL_CHARS) return label;
  const digest = createHash('sha256').update(name).digest('hex');
  return `${label.slice(0, MAX_LABEL_CHARS)}~${digest.slice(0, 16)}`;
}

export const fileNameOf = (name: string, id?: string): string =>
  `torte-${labelOf(name)}${id ? `@${id}` : ''}.segment`;

export const labelIn = (fileName: string): string | undefined => FILE_NAME.exec(fileName)?.[1];

export function bootId(): Buffer {
  const text = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
  return Buffer.from(text.trim().replaceAll('-', ''), 'hex');
}

export type Verdict =
  { header: KeptHeader; distrust?: undefined } | { header?: KeptHeader; distrust: string };

export class KeptFile {
  private constructor(
    readonly path: string,
    readonly fd: number,
  ) {}

  /** Nothing if the file is missing. Throws DENIED for what is not this user's plain file. */
  static open(path: string): KeptFile | undefined {
    const found = fs.lstatSync(path, { throwIfNoEntry: false });
    if (!found) return undefined;
    checkOwn(path, found);
    const file = KeptFile.unless('ENOENT', path, 0);
    try {
      if (file) checkOwn(path, file.stat());
    } catch (error) {
      file?.close();
      throw error;
    }
    return file;
  }

  /** Nothing if the name is taken. */
  static create(path: string): KeptFile | undefined {
    return KeptFile.unless('EEXIST', path, O_CREAT | O_EXCL);
  }

  private static unless(errno: string, path: string, flags: number): KeptFile | undefined {
    try {
      return new KeptFile(path, fs.openSync(path, O_RDWR | O_NOFOLLOW | O_NONBLOCK | flags, 0o600));
    } catch (error) {
      if (errnoOf(error) === errno) return undefined;
      throw error;
    }
  }

  /** False if another holds it, or has removed the file since it was opened. */
  tryLock(): boolean {
    return tryLockFile(this.fd) && this.hasItsName();
  }

  stat(): fs.Stats {
    return fs.fstatSync(this.fd);
  }

  judge(wantedBytes?: number): Verdict {
    const { size: fileBytes, blocks, mode } = this.stat();
    const bytes = Buffer.alloc(HEADER_BYTES);
    if (fileBytes > HEADER_BYTES) {
      fs.readSync(this.fd, bytes, 0, HEADER_BYTES, fileBytes - HEADER_BYTES);
    }
    const header = parseHeader(bytes);
    if (typeof header === 'string') return { distrust: header };
    if (mode & 0o077) return { header, distrust: 'it is open to other users' };
    const allocatedBytes = blocks * STAT_BLOCK_BYTES;
    const now = { bootId: bootId(), fileBytes, allocatedBytes, wantedBytes };
    const distrust = distrustOf(header, now);
    return distrust === undefined ? { header } : { header, distrust };
  }

  /** It follows the segment, so that offsets in the file are offsets in the segment. */
  writeHeader(header: Omit<KeptHeader, 'writtenAtMs'>): void {
    const bytes = encodeHeader({ ...header, writtenAtMs: Date.now() });
    fs.writeSync(this.fd, bytes, 0, HEADER_BYTES, header.sizeBytes);
  }

  /** Needs the lock. */
  unlink(): void {
    if (this.hasItsName()) fs.rmSync(this.path, { force: true });
  }

  close(): void {
    fs.closeSync(this.fd);
  }

  private hasItsName(): boolean {
    return fs.lstatSync(this.path, { throwIfNoEntry: false })?.ino === this.stat().ino;
  }
}

function checkOwn(path: string, stats: fs.Stats): void {
  const refusal = (problem: string) =>
    new TorteError('DENIED', `${quoteKey(path)} ${problem}: remove it, or give another --shm-dir`);
  if (!stats.isFile() || stats.nlink > 1) throw refusal('is a link, or not a plain file');
  if (stats.uid !== process.geteuid?.()) throw refusal(`belongs to user ${stats.uid}`);
}
