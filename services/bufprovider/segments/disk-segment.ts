// An SSD segment. Its uid is in its header, so a provider that opens it again brings it back whole.

import { openDiskSegment, type DiskIo } from '../../../packages/engine';
import type { Log } from '../../../packages/runtime/log';
import { Tier } from '../../../packages/protocol/messages';
import { watchDisk } from './disk-watch';
import { checkSegmentSize, type LentSegment } from './lent-segment';

export interface DiskSpec {
  path: string;
  sizeBytes: number;
}

export interface DiskSegment extends LentSegment {
  readonly path: string;
  /** Resolves with what happened, if the path stops holding this segment. */
  readonly lost: Promise<string>;
}

export async function diskSegment(spec: DiskSpec, io: DiskIo, log: Log): Promise<DiskSegment> {
  const { path, sizeBytes } = spec;
  checkSegmentSize(sizeBytes);
  const disk = await openDiskSegment(path, sizeBytes, io);
  log.info({ path, sizeBytes, io: disk.backend, direct: disk.direct }, 'opened a disk');
  const watch = watchDisk(path, disk);
  const segment: DiskSegment = {
    tier: Tier.TIER_SSD,
    outlivesProcess: true,
    uid: disk.uid,
    medium: disk.medium,
    path,
    lost: watch.lost,
    // Every writer goes through the server, which has already withdrawn the old id.
    startOver: () => Promise.resolve(segment),
    close() {
      watch.stop();
      return Promise.resolve(disk.medium.close());
    },
  };
  return segment;
}
