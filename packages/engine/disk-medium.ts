// A segment on a file or block device. Its contents outlive the process, and its header names them.

import type { TorteErrorCode } from '../runtime/errors';
import { addon, type DiskFacts } from './addon';
import { deviceError } from './refusals';
import { mediumOf, type SegmentMedium } from './segment-medium';

/** `auto` is io_uring where the kernel allows it, and threads elsewhere. */
export type DiskIo = 'auto' | 'threads';

export interface OpenDisk extends DiskFacts {
  medium: SegmentMedium;
}

const REFUSALS: TorteErrorCode[] = ['INVALID', 'CONFLICT', 'FULL', 'CORRUPT', 'UNSUPPORTED'];

/**
 * Opens the segment at `path`, or creates it if the path is missing or blank. Anything else there is
 * refused untouched. The path stays locked until the medium is closed and no server serves it.
 */
export async function openDiskSegment(
  path: string,
  sizeBytes: number,
  io: DiskIo = 'auto',
): Promise<OpenDisk> {
  const native = new (addon().Medium)(sizeBytes, path, io === 'threads');
  try {
    await native.fill();
  } catch (error) {
    native.close();
    throw deviceError(error, REFUSALS);
  }
  return { ...native.describeDisk(), medium: mediumOf(native, sizeBytes, undefined) };
}

/** Without it, disks are served by a pool of threads. */
export function hasIoUring(): boolean {
  return addon().hasIoUring();
}
