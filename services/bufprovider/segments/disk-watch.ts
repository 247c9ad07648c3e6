// Notices that a path no longer holds its segment. An unlinked file still reads and writes well, but
// would be gone after a restart, so it must stop counting as stable storage. It polls, since inotify
// misses what other machines do to a shared file system.

import { fstatSync, type BigIntStats } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import type { OpenDisk } from '../../../packages/engine';
import { errnoOf } from '../../../packages/runtime/errors';

const POLL_MS = 250;
const HEADER_BYTES = 4096;

export interface DiskWatch {
  /** Resolves with "removed", "replaced", "truncated" or "overwritten". */
  lost: Promise<string>;
  stop(): void;
}

export function watchDisk(path: string, disk: OpenDisk): DiskWatch {
  const opened = fstatSync(disk.fd, { bigint: true });
  const stopping = new AbortController();
  const { signal } = stopping;
  const poll = async (): Promise<string | undefined> => {
    while (await delay(POLL_MS, true, { signal, ref: false }).catch(() => false)) {
      const problem = await inspect(path, disk, opened);
      if (problem && !signal.aborted) return problem;
    }
    return undefined;
  };
  return {
    lost: new Promise((resolve) => void poll().then((problem) => problem && resolve(problem))),
    stop: () => stopping.abort(),
  };
}

async function inspect(
  path: string,
  disk: OpenDisk,
  opened: BigIntStats,
): Promise<string | undefined> {
  try {
    const now = await stat(path, { bigint: true });
    if (opened.isBlockDevice()) return now.rdev === opened.rdev ? undefined : 'replaced';
    if (now.dev !== opened.dev || now.ino !== opened.ino) return 'replaced';
    if (now.size < disk.fileBytes) return 'truncated';
    return (await readHeader(path)).includes(disk.uid) ? undefined : 'overwritten';
  } catch (error) {
    // Any other error, such as a want of descriptors, says nothing of the file.
    return ['ENOENT', 'ENOTDIR'].includes(errnoOf(error) ?? '') ? 'removed' : undefined;
  }
}

async function readHeader(path: string): Promise<Buffer> {
  const file = await open(path, 'r');
  try {
    return (await file.read(Buffer.alloc(HEADER_BYTES), 0, HEADER_BYTES, 0)).buffer;
  } finally {
    await file.close();
  }
}
