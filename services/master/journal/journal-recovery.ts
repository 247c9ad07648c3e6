// Rebuilds the metadata from a Master's directory. What a crash can leave at the end of the journal is
// cut off. Anything else that is not intact is refused, since going on would undo acknowledged changes.

import type { Clock } from '../../../packages/runtime/clock';
import type { Metadata } from '../core/index/metadata';
import type { Disk, DiskFile } from './disk';
import {
  damaged,
  FILE_HEADER_BYTES,
  filesOf,
  FrameReader,
  readFileHeader,
  type FileHeader,
} from './frames';
import { checkNewest } from './journal-directory';
import { applyGroup, loadSnapshot, ReplayPace, type SnapshotInfo } from './snapshots';

export interface Recovered {
  snapshot: SnapshotInfo;
  /** The last group. */
  position: number;
  /** Of the journal since the snapshot. */
  journalBytes: number;
  /** Of a torn tail. */
  cutBytes: number;
  /** Of the last journal file, if there is one. */
  newest?: FileHeader;
}

export async function recover(disk: Disk, metadata: Metadata, clock: Clock): Promise<Recovered> {
  checkNewest(disk);
  const pace = new ReplayPace(clock);
  const snapshot = await loadSnapshot(disk, metadata, pace);
  const found: Recovered = { snapshot, position: snapshot.after, journalBytes: 0, cutBytes: 0 };
  const files = filesOf(disk.list(), 'journal').filter(({ after }) => after >= snapshot.after);
  for (const [at, { name, after }] of files.entries()) {
    const path = disk.pathOf(name);
    if (after !== found.position) {
      throw damaged(
        path,
        `it follows group ${after}, but the snapshot or journal file that leads up to it is missing or cut short`,
      );
    }
    const file = disk.open(name);
    try {
      const header = readFileHeader(file, 'TORTEJNL', path);
      if (header?.after !== after) throw damaged(path, 'its header is not intact');
      const reader = new FrameReader(file);
      let intactBytes = FILE_HEADER_BYTES;
      for (let frame = reader.next(); frame; frame = reader.next()) {
        if (frame.number !== ++found.position)
          throw damaged(path, `group ${found.position} is missing`);
        applyGroup(metadata, frame.payload, path);
        intactBytes = reader.offset;
        await pace.after(frame.payload);
      }
      const endsWell =
        reader.atEnd ||
        (at === files.length - 1 && isTornTail(disk, header, file, reader, found.position));
      if (!endsWell) throw damaged(path, `it is not intact at byte ${intactBytes}`);
      if (at === files.length - 1) checkReach(path, found);
      found.cutBytes += file.size - intactBytes;
      found.journalBytes += intactBytes;
      found.newest = header;
      // Truncating gives back the room that was set aside, which a full disk may not give again.
      if (intactBytes < file.size) file.truncate(intactBytes);
      // A process that was killed may have left groups that are not yet on stable storage.
      await file.sync();
    } finally {
      file.close();
    }
  }
  if (files.length === 0 && snapshot.sizeBytes > 0) {
    throw damaged(disk.pathOf(''), 'it has a snapshot, but not the journal that follows it');
  }
  return found;
}

function checkReach(path: string, { snapshot, position }: Recovered): void {
  if (position < snapshot.through) {
    throw damaged(path, `it ends at group ${position}, and the snapshot needs ${snapshot.through}`);
  }
}

/**
 * A killed process leaves part of one frame. A power cut may leave holes anywhere past the last sync,
 * with intact frames after them, none of which knows the bad one to have been synced.
 */
function isTornTail(
  disk: Disk,
  header: FileHeader,
  file: DiskFile,
  reader: FrameReader,
  last: number,
): boolean {
  const sameBoot = header.bootId === disk.bootId;
  if (sameBoot && reader.hasHeader) return reader.isCutShort;
  if (sameBoot && reader.resemblesLastFrame(last + 1)) return false;
  const plausible = (number: number): boolean =>
    Number.isInteger(number) && number > last && number <= last + file.size;
  for (const { mark } of reader.salvage(plausible)) if (sameBoot || mark > last) return false;
  return true;
}
