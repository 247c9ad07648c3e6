// Snapshots of the Master's metadata. A snapshot is written a slice at a time while the metadata
// goes on changing, and is given its name only when the journal holds every change that it may have
// caught.

import { endOfTurn, type Clock } from '../../../packages/runtime/clock';
import { messageOf } from '../../../packages/runtime/errors';
import type { Metadata } from '../core/index/metadata';
import type { Disk } from './disk';
import {
  damaged,
  decodeGroup,
  encodeGroup,
  fileName,
  filesOf,
  FrameReader,
  packFileHeader,
  packFrame,
  readFileHeader,
} from './frames';

export interface SnapshotInfo {
  /** Replay the journal from the group after this one... */
  after: number;
  /** ...and at least as far as this one. */
  through: number;
  sizeBytes: number;
}

export const NO_SNAPSHOT: SnapshotInfo = { after: 0, through: 0, sizeBytes: 0 };

export const UNFINISHED_SNAPSHOT = 'snapshot.partial';
/** One large sync at the end would hold up the journal's. */
const SYNC_EVERY_BYTES = 16 * 2 ** 20;
/** What the journal gains meanwhile must be replayed too, so a busy Master gives more to each turn. */
const BYTES_PER_JOURNAL_BYTE = 16;
const MAX_SLICES_PER_TURN = 16;
const REPLAY_BYTES_PER_TURN = 2 ** 20;

/** Lets the event loop turn during a long replay, so that health probes are answered. */
export class ReplayPace {
  private bytes = 0;

  constructor(private readonly clock: Clock) {}

  /** Gives something to wait for once a turn's worth has been applied. */
  after(payload: Uint8Array): Promise<void> | undefined {
    this.bytes += payload.length;
    if (this.bytes < REPLAY_BYTES_PER_TURN) return undefined;
    this.bytes = 0;
    return endOfTurn(this.clock);
  }
}

/** Applies the newest snapshot to empty metadata. */
export async function loadSnapshot(
  disk: Disk,
  metadata: Metadata,
  pace: ReplayPace,
): Promise<SnapshotInfo> {
  const newest = filesOf(disk.list(), 'snapshot').at(-1);
  if (!newest) return NO_SNAPSHOT;
  const path = disk.pathOf(newest.name);
  const file = disk.open(newest.name);
  try {
    const header = readFileHeader(file, 'TORTESNP', path);
    if (header?.after !== newest.after) throw damaged(path, 'its header is not intact');
    const reader = new FrameReader(file);
    for (let number = 1; ; number++) {
      const at = reader.offset;
      const frame = reader.next();
      if (frame?.number !== number) throw damaged(path, `it is not intact at byte ${at}`);
      if (frame.payload.length === 0)
        return { after: header.after, through: frame.mark, sizeBytes: file.size };
      applyGroup(metadata, frame.payload, path);
      await pace.after(frame.payload);
    }
  } finally {
    file.close();
  }
}

export function applyGroup(metadata: Metadata, payload: Uint8Array, path: string): void {
  try {
    for (const record of decodeGroup(payload)) metadata.apply(record);
  } catch (error) {
    throw damaged(path, `it has a record that cannot be applied (${messageOf(error)})`);
  }
}

/**
 * `after` is a group whose changes the metadata already has. `settle` resolves, with the last group,
 * once every change made to the metadata so far is in the journal and on stable storage. Older
 * snapshots are removed. Given `journalBytes`, it keeps ahead of the journal's growth.
 * On failure nothing has changed.
 */
export async function writeSnapshot(
  disk: Disk,
  metadata: Metadata,
  after: number,
  settle: () => Promise<number>,
  stopped: () => boolean,
  journalBytes: () => number = () => 0,
): Promise<SnapshotInfo> {
  const file = disk.open(UNFINISHED_SNAPSHOT);
  let info: SnapshotInfo;
  try {
    file.truncate(0);
    await file.append(packFileHeader('TORTESNP', { after, bootId: '' }));
    let [number, syncedBytes] = [0, 0];
    const journalBytesBefore = journalBytes();
    let [frames, slices, packedBytes]: [Buffer[], number, number] = [[], 0, 0];
    for (const records of metadata.snapshot()) {
      if (records.length > 0) {
        frames.push(packFrame(++number, 0, encodeGroup(records)));
        packedBytes += frames[frames.length - 1].length;
      }
      const behind = packedBytes < (journalBytes() - journalBytesBefore) * BYTES_PER_JOURNAL_BYTE;
      if (behind && ++slices < MAX_SLICES_PER_TURN) continue;
      await file.append(frames.length === 1 ? frames[0] : Buffer.concat(frames));
      [frames, slices] = [[], 0];
      if (stopped()) throw new Error('the Master is stopping');
      if (file.size - syncedBytes < SYNC_EVERY_BYTES) continue;
      syncedBytes = file.size;
      await file.sync();
    }
    const through = await settle();
    await file.append(Buffer.concat([...frames, packFrame(number + 1, through, Buffer.alloc(0))]));
    await file.sync();
    info = { after, through, sizeBytes: file.size };
  } catch (error) {
    await disk.remove(UNFINISHED_SNAPSHOT);
    throw error;
  } finally {
    file.close();
  }
  await publishSnapshot(disk, UNFINISHED_SNAPSHOT, after);
  return info;
}

/** Gives a whole, synced file its name, and only once that is stable removes the older snapshots. */
export async function publishSnapshot(disk: Disk, from: string, after: number): Promise<void> {
  disk.rename(from, fileName('snapshot', after));
  await disk.sync();
  for (const old of filesOf(disk.list(), 'snapshot'))
    if (old.after < after) await disk.remove(old.name);
}

/** Keeps replay shorter than loading the snapshot, at the cost of writing each change about thrice. */
export function isSnapshotDue(
  journalBytes: number,
  last: SnapshotInfo,
  leastBytes: number,
): boolean {
  return journalBytes >= Math.max(leastBytes, last.sizeBytes / 2);
}
