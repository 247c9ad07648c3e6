// The real machine, as the checks of `torte doctor` read it: its files, devices and native engine.
import { accessSync, constants, readFileSync, statfsSync } from 'node:fs';
import { gpuNames, hasIoUring, rdmaDevices } from '../../engine';
import { addon } from '../../engine/addon';
import { errnoOf } from '../../runtime/errors';
import type { Machine } from './finding';
import { tryLoopback } from './loopback';

const TMPFS_MAGIC = 0x01021994;

export const THIS_MACHINE: Machine = {
  read(path) {
    try {
      return readFileSync(path, 'utf8').trim();
    } catch {
      return undefined;
    }
  },
  access(path) {
    try {
      accessSync(path, constants.R_OK | constants.W_OK);
      return 'writable';
    } catch (error) {
      return errnoOf(error) === 'ENOENT' ? 'missing' : 'denied';
    }
  },
  fileSystem(path) {
    try {
      const { type, bavail, bsize } = statfsSync(path);
      return { tmpfs: type === TMPFS_MAGIC, freeBytes: bavail * bsize };
    } catch {
      return undefined;
    }
  },
  loadEngine: addon,
  tryLoopback,
  rdmaDevices,
  hasIoUring,
  gpuNames,
};
