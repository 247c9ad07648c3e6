// The snapshots in an etcd Master's own directory, whether it took them or fetched them. One is
// written at a time, and none outlasts the role, leader or standby, in which it was begun.

import type { Clock } from '../../../packages/runtime/clock';
import { messageOf } from '../../../packages/runtime/errors';
import type { Log } from '../../../packages/runtime/log';
import type { Metadata } from '../core/index/metadata';
import type { Disk, DiskFile } from '../journal/disk';
import { FrameReader, readFileHeader } from '../journal/frames';
import {
  isSnapshotDue,
  loadSnapshot,
  NO_SNAPSHOT,
  publishSnapshot,
  ReplayPace,
  writeSnapshot,
  type SnapshotInfo,
} from '../journal/snapshots';

export interface SnapshotStoreParts {
  disk: Disk;
  clock: Clock;
  log: Log;
  snapshotAfterBytes: number;
}

const RETRY_MS = 10_000;
const FETCHED = 'snapshot.fetched';
/** About what etcd stores for an entry besides its records: its key, and a revision of the head. */
const ENTRY_OVERHEAD_BYTES = 256;

export class SnapshotStore {
  newest = NO_SNAPSHOT;
  private bytesSince = 0;
  private taking?: Promise<void>;
  private abandoned = false;
  private notBeforeMs = -Infinity;

  constructor(private readonly parts: SnapshotStoreParts) {}

  async load(metadata: Metadata): Promise<SnapshotInfo> {
    const { disk, clock } = this.parts;
    // One that was finished meanwhile would remove the file being read, and be newer than `newest`.
    await this.abandon();
    this.bytesSince = 0;
    return (this.newest = await loadSnapshot(disk, metadata, new ReplayPace(clock)));
  }

  journalGrew(entryBytes: number): void {
    this.bytesSince += entryBytes + ENTRY_OVERHEAD_BYTES;
  }

  get isDue(): boolean {
    return isSnapshotDue(this.bytesSince, this.newest, this.parts.snapshotAfterBytes);
  }

  /** Begins one, unless one is under way. `after` and `settle` are as `writeSnapshot` takes them. */
  take(metadata: Metadata, after: number, settle: () => Promise<number>): void {
    const { disk, clock, log } = this.parts;
    if (this.taking || clock.nowMs() < this.notBeforeMs) return;
    this.abandoned = false;
    const coveredBytes = this.bytesSince;
    const settled = (): Promise<number> =>
      this.abandoned ? Promise.reject(new Error('abandoned')) : settle();
    this.taking = writeSnapshot(disk, metadata, after, settled, () => this.abandoned)
      .then((info) => {
        this.newest = info;
        this.bytesSince -= coveredBytes;
        log.debug(info, 'took a snapshot');
      })
      .catch((error: unknown) => {
        if (this.abandoned) return;
        this.notBeforeMs = clock.nowMs() + RETRY_MS;
        log.warn({ cause: messageOf(error) }, 'could not take a snapshot');
      })
      .finally(() => (this.taking = undefined));
  }

  /** No later change to the metadata gets into a snapshot. Resolves when the directory is at rest. */
  async abandon(): Promise<void> {
    this.abandoned = true;
    await this.taking;
  }

  /** Keeps another Master's snapshot in place of its own, if it is intact and newer. Then `load` it. */
  async install(chunks: AsyncIterable<Buffer>): Promise<void> {
    const { disk } = this.parts;
    await this.abandon();
    const file = disk.open(FETCHED);
    let after: number;
    try {
      file.truncate(0);
      for await (const chunk of chunks) await file.append(chunk);
      await file.sync();
      after = verify(file, disk.pathOf(FETCHED));
      if (after <= this.newest.after)
        throw new Error("its snapshot is no newer than this Master's");
    } catch (error) {
      await disk.remove(FETCHED);
      throw error;
    } finally {
      file.close();
    }
    await publishSnapshot(disk, FETCHED, after);
  }
}

function verify(file: DiskFile, path: string): number {
  const header = readFileHeader(file, 'TORTESNP', path);
  const reader = new FrameReader(file);
  for (let number = 1; ; number++) {
    const frame = reader.next();
    if (!header || frame?.number !== number) throw new Error('its snapshot is not intact');
    if (frame.payload.length === 0) return header.after;
  }
}
