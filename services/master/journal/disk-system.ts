// A real directory, locked against a second Master for as long as this process has it open.

import fs from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { reserveFileSpace, tryLockFile } from '../../../packages/engine';
import { messageOf, TorteError } from '../../../packages/runtime/errors';
import type { Disk, DiskFile } from './disk';

const fdatasync = promisify(fs.fdatasync);
const write = promisify(fs.write);
const OPEN_FLAGS = fs.constants.O_RDWR | fs.constants.O_CREAT;
/** The journal holds the keys from which credentials come. */
const OWNER_ONLY = 0o600;

export function openDirectory(path: string): Disk & { close(): void } {
  const dir = resolve(path);
  const lock = lockDirectory(dir);
  return {
    bootId: fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim(),
    pathOf: (name) => join(dir, name),
    list: () => fs.readdirSync(dir),
    open: (name) => new SystemFile(fs.openSync(join(dir, name), OPEN_FLAGS, OWNER_ONLY)),
    rename: (from, to) => fs.renameSync(join(dir, from), join(dir, to)),
    remove: (name) => rm(join(dir, name), { force: true }),
    async sync() {
      const handle = await open(dir, 'r');
      await handle.sync().finally(() => handle.close());
    },
    close: () => fs.closeSync(lock),
  };
}

function lockDirectory(dir: string): number {
  let lock: number;
  try {
    fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
    lock = fs.openSync(join(dir, 'master.lock'), OPEN_FLAGS, OWNER_ONLY);
  } catch (error) {
    throw new TorteError('INVALID', `cannot use ${dir} (${messageOf(error)}): give another --dir`);
  }
  if (tryLockFile(lock)) return lock;
  fs.closeSync(lock);
  throw new TorteError(
    'CONFLICT',
    `another Master is using ${dir}: stop it, or give another --dir`,
  );
}

class SystemFile implements DiskFile {
  size: number;

  constructor(private readonly fd: number) {
    this.size = fs.fstatSync(fd).size;
  }

  read(offset: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafeSlow(length);
    for (let at = 0; at < length;) {
      const count = fs.readSync(this.fd, bytes, at, length - at, offset + at);
      if (count === 0) throw new Error('the file became shorter while it was read');
      at += count;
    }
    return bytes;
  }

  appendNow(bytes: Buffer): void {
    let at = 0;
    try {
      while (at < bytes.length)
        at += fs.writeSync(this.fd, bytes, at, bytes.length - at, this.size + at);
    } catch (error) {
      if (at > 0) fs.ftruncateSync(this.fd, this.size);
      throw error;
    }
    this.size += at;
  }

  async append(bytes: Buffer): Promise<void> {
    let at = 0;
    do {
      at += (await write(this.fd, bytes, at, bytes.length - at, this.size + at)).bytesWritten;
    } while (at < bytes.length);
    this.size += at;
  }

  reserve(sizeBytes: number): boolean {
    return reserveFileSpace(this.fd, this.size, sizeBytes - this.size);
  }

  truncate(sizeBytes: number): void {
    fs.ftruncateSync(this.fd, sizeBytes);
    this.size = sizeBytes;
  }

  sync(): Promise<void> {
    return fdatasync(this.fd);
  }

  close(): void {
    fs.closeSync(this.fd);
  }
}
