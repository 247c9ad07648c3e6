// The journal of a Master on its own: each group is written before it is acknowledged, and synced
// within 100 ms, or at once when asked. Room is set aside ahead, so a disk that fills up is noticed
// while there is still some left for the records that reads need.

import { endOfTurn, type Cancel, type Clock } from '../../../packages/runtime/clock';
import { errnoOf, messageOf, TorteError } from '../../../packages/runtime/errors';
import type { Log } from '../../../packages/runtime/log';
import type { JournalRecord } from '../../../packages/protocol/messages';
import { KiB, MiB } from '../../../packages/runtime/sizes';
import type { JournalRoom } from '../core/state/journal-room';
import type { Metadata } from '../core/index/metadata';
import type { Disk, DiskFile } from './disk';
import { encodeGroup, fileName, packFrame } from './frames';
import type { Journal } from './journal';
import {
  markNewest,
  prepareFile,
  removeSuperseded,
  removeUnfinished,
  UNFINISHED_JOURNAL,
} from './journal-directory';
import { recover, type Recovered } from './journal-recovery';
import { isSnapshotDue, writeSnapshot, type SnapshotInfo } from './snapshots';

export interface FileJournalParts {
  disk: Disk;
  metadata: Metadata;
  clock: Clock;
  log: Log;
  snapshotAfterBytes: number;
  /** The disk has lost what it was given, so the Master must stop. */
  failed: (error: TorteError) => void;
}

const SYNC_WITHIN_MS = 50;
const RETRY_MS = 500;
const SNAPSHOT_RETRY_MS = 10_000;
const RESERVE_BYTES = MiB;
const LAST_RESERVE_BYTES = 256 * KiB;
const RESERVE_STEP_BYTES = 256 * KiB;
const RESERVE_PROBE_BYTES = 32 * KiB;

export class FileJournal implements Journal {
  written = 0;
  synced = 0;
  room: JournalRoom = 'plenty';
  onProgress = (): void => undefined;

  /** The group before this leader's first. */
  private readonly base: number;
  private snapshot: SnapshotInfo;
  private bytesSinceSnapshot: number;
  private reservedBytes = 0;
  /** Groups that the disk would not take, or that wait while the file is changed. */
  private readonly unwritten: Uint8Array[] = [];
  private changingFile = false;
  private syncing?: Promise<void>;
  private syncWanted = 0;
  private cancelSyncTimer?: Cancel;
  private cancelRetry?: Cancel;
  private snapshotting?: Promise<void>;
  private snapshotNotBeforeMs = -Infinity;
  private closed = false;
  private broken = false;

  /** Fills `parts.metadata`, which must be empty. */
  static async open(parts: FileJournalParts): Promise<FileJournal> {
    const { disk, log } = parts;
    try {
      const recovered = await recover(disk, parts.metadata, parts.clock);
      if (recovered.cutBytes > 0) {
        log.warn({ bytes: recovered.cutBytes }, 'cut a torn tail off the journal');
      }
      await disk.sync();
      await removeUnfinished(disk);
      await removeSuperseded(disk, recovered.snapshot.after);
      const after = await chooseFile(disk, recovered);
      await markNewest(disk, after);
      return new FileJournal(parts, recovered, disk.open(fileName('journal', after)));
    } catch (error) {
      const errno = errnoOf(error);
      if (error instanceof TorteError || !errno) throw error;
      const message = `cannot open the journal in ${disk.pathOf('')} (${messageOf(error)})`;
      throw errno === 'ENOSPC' || errno === 'EDQUOT'
        ? new TorteError('FULL', `${message}: free some space, or give another --dir`)
        : new TorteError('UNAVAILABLE', `${message}: check the disk and the files' owner`);
    }
  }

  private constructor(
    private readonly parts: FileJournalParts,
    recovered: Recovered,
    private file: DiskFile,
  ) {
    this.base = recovered.position;
    this.snapshot = recovered.snapshot;
    this.bytesSinceSnapshot = recovered.journalBytes;
    // On a full disk, this finds what an earlier process set aside.
    for (let bytes = RESERVE_BYTES; bytes >= LAST_RESERVE_BYTES; bytes -= RESERVE_PROBE_BYTES) {
      if (!file.reserve(file.size + bytes)) continue;
      this.reservedBytes = file.size + bytes;
      break;
    }
    this.write();
  }

  append(records: JournalRecord[]): void {
    this.unwritten.push(encodeGroup(records));
    if (!this.cancelRetry || this.unwritten.length === 1) this.write();
    const { snapshotAfterBytes, clock } = this.parts;
    const due = isSnapshotDue(this.bytesSinceSnapshot, this.snapshot, snapshotAfterBytes);
    const able = this.room === 'plenty' && clock.nowMs() >= this.snapshotNotBeforeMs;
    if (due && able && !this.snapshotting) {
      this.snapshotting = this.takeSnapshot().finally(() => (this.snapshotting = undefined));
    }
  }

  sync(): void {
    this.syncWanted = this.written + this.unwritten.length;
    this.startSync();
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.snapshotting;
    if (await this.syncWritten()) {
      // An empty group records that all before it is synced, so damage there never passes for a tear.
      this.unwritten.push(encodeGroup([]));
      this.write();
      await this.syncWritten();
    }
    this.cancelRetry?.();
    this.cancelSyncTimer?.();
    this.file.close();
  }

  private write(): void {
    if (this.changingFile || this.broken) return;
    let cause: string | undefined;
    try {
      for (let group = this.unwritten.at(0); group; group = this.unwritten.at(0)) {
        const frame = packFrame(this.base + this.written + 1, this.base + this.synced, group);
        this.file.appendNow(frame);
        this.unwritten.shift();
        this.written++;
        this.bytesSinceSnapshot += frame.length;
      }
    } catch (error) {
      cause = messageOf(error);
    }
    this.setRoom(cause ? 'none' : this.reserve(), cause);
    this.startSync();
    if (this.written > this.synced) {
      this.cancelSyncTimer ??= this.parts.clock.after(SYNC_WITHIN_MS, () => {
        this.cancelSyncTimer = undefined;
        this.sync();
      });
    }
  }

  private reserve(): JournalRoom {
    const { size } = this.file;
    if (this.reservedBytes - size >= RESERVE_BYTES) return 'plenty';
    const wanted = size + RESERVE_BYTES + RESERVE_STEP_BYTES;
    if (this.file.reserve(wanted)) {
      this.reservedBytes = wanted;
      return 'plenty';
    }
    // A Master that starts on a full disk may have nothing set aside, and finds out by writing.
    const spent = this.reservedBytes > 0 && this.reservedBytes - size < LAST_RESERVE_BYTES;
    return spent ? 'none' : 'reserve';
  }

  private setRoom(room: JournalRoom, cause = 'the disk is full'): void {
    const { clock, disk, log } = this.parts;
    const dir = disk.pathOf('');
    if (room === 'plenty' && this.room !== room) log.info({ dir }, 'the journal has room again');
    if (room !== 'plenty' && this.room !== room)
      log.error({ dir, cause }, 'the journal has no room: writes are refused');
    this.room = room;
    if (room === 'plenty' || this.closed) return;
    this.cancelRetry ??= clock.after(RETRY_MS, () => {
      this.cancelRetry = undefined;
      this.write();
      this.onProgress();
    });
  }

  private startSync(): void {
    if (this.syncing || this.synced >= Math.min(this.syncWanted, this.written)) return;
    const position = this.written;
    this.syncing = this.file.sync().then(
      () => {
        this.syncing = undefined;
        this.synced = position;
        this.startSync();
        this.onProgress();
      },
      (error: unknown) => this.fail(error),
    );
  }

  /** The kernel may have dropped the pages, so a later sync that succeeds would prove nothing. */
  private fail(error: unknown): void {
    this.broken = true;
    const { disk, failed } = this.parts;
    const message = `cannot sync the journal in ${disk.pathOf('')}: ${messageOf(error)}`;
    failed(new TorteError('UNAVAILABLE', `${message}. Check the disk, and start again`));
  }

  /** False if the disk has failed. */
  private async syncWritten(): Promise<boolean> {
    const position = this.written;
    this.sync();
    for (let awaited; this.synced < position && this.syncing !== awaited;)
      await (awaited = this.syncing);
    return this.synced >= position;
  }

  private async takeSnapshot(): Promise<void> {
    const { disk, metadata, clock, log } = this.parts;
    try {
      await endOfTurn(clock);
      const coveredBytes = this.bytesSinceSnapshot;
      const after = await this.changeFile();
      this.snapshot = await writeSnapshot(
        disk,
        metadata,
        after,
        () => this.settle(),
        () => this.closed,
        () => this.bytesSinceSnapshot,
      );
      this.bytesSinceSnapshot -= coveredBytes;
      await removeSuperseded(disk, after);
      log.debug(this.snapshot, 'took a snapshot');
    } catch (error) {
      this.snapshotNotBeforeMs = clock.nowMs() + SNAPSHOT_RETRY_MS;
      if (!this.closed) log.warn({ cause: messageOf(error) }, 'could not take a snapshot');
    }
  }

  private async settle(): Promise<number> {
    // The leader appends what it has changed by the end of the turn.
    await endOfTurn(this.parts.clock);
    if (this.closed || this.unwritten.length > 0) throw new Error('the journal is behind');
    const position = this.written;
    if (!(await this.syncWritten())) throw new Error('the journal cannot be synced');
    return this.base + position;
  }

  /** A file is whole and synced before the next has a name, so only the last can have a torn tail. */
  private async changeFile(): Promise<number> {
    const { disk } = this.parts;
    await this.syncWritten(); // Most of it, while groups are still being written.
    this.changingFile = true;
    try {
      const after = this.base + this.written;
      if (!(await this.syncWritten())) throw new Error('the journal cannot be synced');
      await prepareFile(disk, after, RESERVE_BYTES);
      await this.moveTo(after);
      return after;
    } finally {
      this.changingFile = false;
      this.write();
      this.onProgress();
    }
  }

  private async moveTo(after: number): Promise<void> {
    const { disk } = this.parts;
    const previous = this.file;
    try {
      disk.rename(UNFINISHED_JOURNAL, fileName('journal', after));
      [this.file, this.reservedBytes] = [disk.open(fileName('journal', after)), RESERVE_BYTES];
      previous.truncate(previous.size);
      previous.close();
      await markNewest(disk, after);
    } catch (error) {
      // It is not known which of the two files the next start would take for the last.
      this.fail(error);
      throw error;
    }
  }
}

/**
 * A file that names this boot lets the next start tell damage from a tear exactly. On a full disk the
 * old one will do, and has room set aside.
 */
async function chooseFile(disk: Disk, { newest, position }: Recovered): Promise<number> {
  if (newest?.bootId === disk.bootId) return newest.after;
  try {
    await prepareFile(disk, position, newest ? RESERVE_BYTES : 0);
  } catch (error) {
    if (newest) return newest.after;
    throw error;
  }
  disk.rename(UNFINISHED_JOURNAL, fileName('journal', position));
  return position;
}
