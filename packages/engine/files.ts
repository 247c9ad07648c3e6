// File operations that Node lacks: locking and reserving space.

import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { TorteError } from '../runtime/errors';
import { addon } from './addon';

/** False if another holds the lock. It lasts until the descriptor is closed or the process ends. */
export function tryLockFile(fd: number): boolean {
  const errno = addon().lockFile(fd);
  if (errno === 0 || errno === constants.errno.EWOULDBLOCK) return errno === 0;
  const cause = getSystemErrorName(-errno);
  throw new TorteError('UNSUPPORTED', `cannot lock a file (${cause}): use a local file system`);
}

/** Leaves the file's size as it is. False if there is no room; true if the file system cannot say. */
export function reserveFileSpace(fd: number, offset: number, length: number): boolean {
  const errno = addon().reserveFileSpace(fd, offset, length);
  return errno === 0 || errno === constants.errno.EOPNOTSUPP;
}
