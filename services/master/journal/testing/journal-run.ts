// A file journal on a disk in memory, with a clock that moves only when told. Group `n` carries its own
// number, so the metadata alone says how far a recovery came.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock } from '../../../../packages/runtime/clock';
import type { TorteError } from '../../../../packages/runtime/errors';
import { NO_BYTES, type JournalRecord } from '../../../../packages/protocol/messages';
import { Metadata } from '../../core/index/metadata';
import { FileJournal } from '../journal-file';
import { MemoryDisk } from './memory-disk';

const KEYS = 12;
const ignore = (): void => undefined;

export function seededRandom(seed: number): () => number {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export function emptyDisk(random = seededRandom(0)): MemoryDisk {
  const pause = async (): Promise<void> => {
    while (random() < 0.5) await nextTurn();
  };
  return new MemoryDisk({ random, pause });
}

function changeOf(group: number): { key: string; value: string } {
  const random = seededRandom(group);
  const key = `key-${Math.floor(random() * KEYS)}`;
  return { key, value: random() < 0.25 ? '' : `${group};`.repeat(1 + random() * 20) };
}

export function objectsAfter(groups: number): Record<string, string> {
  const objects = new Map<string, string>();
  for (let group = 1; group <= groups; group++) {
    const { key, value } = changeOf(group);
    if (value) objects.set(key, value);
    else objects.delete(key);
  }
  return Object.fromEntries(objects);
}

export class JournalRun {
  readonly metadata = new Metadata(1);
  journal!: FileJournal;
  failure?: TorteError;
  /** The groups that it recovered. */
  base = 0;
  private nowMs = 0;
  private readonly timers = new Set<{ atMs: number; action: () => void }>();

  static async open(disk: MemoryDisk, snapshotAfterBytes = Infinity): Promise<JournalRun> {
    const run = new JournalRun();
    const clock: Clock = {
      nowMs: () => run.nowMs,
      soon: (action) => void setImmediate(action),
      after(delayMs, action) {
        const timer = { atMs: run.nowMs + delayMs, action };
        run.timers.add(timer);
        return () => void run.timers.delete(timer);
      },
    };
    run.journal = await FileJournal.open({
      disk,
      metadata: run.metadata,
      clock,
      log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
      snapshotAfterBytes,
      failed: (error) => (run.failure = error),
    });
    run.base = run.groups;
    return run;
  }

  get groups(): number {
    return this.metadata.cluster.lastMemberId;
  }

  get objects(): Record<string, string> {
    const { index } = this.metadata;
    const slots = Array.from({ length: index.slotLimit }, (_, n) => n).filter((n) => index.has(n));
    return Object.fromEntries(
      slots.map((slot) => [index.key(slot).toString(), index.value(slot).toString()]),
    );
  }

  /** `paddingBytes` make the group larger, and change no object. */
  append(paddingBytes = 0): void {
    const lastMemberId = this.groups + 1;
    const { key, value } = changeOf(lastMemberId);
    const id = paddingBytes > 0 ? Buffer.alloc(paddingBytes) : NO_BYTES;
    const records: JournalRecord[] = [
      { cluster: { id, reservedVersion: 0, lastMemberId, lastSegmentId: 0, backing: '' } },
      { object: { key: Buffer.from(key), value: Buffer.from(value) } },
    ];
    for (const record of records) this.metadata.apply(record);
    this.journal.append(records);
  }

  async pass(elapsedMs: number, turns = 1): Promise<void> {
    this.nowMs += elapsedMs;
    for (const timer of [...this.timers]) {
      if (timer.atMs <= this.nowMs && this.timers.delete(timer)) timer.action();
    }
    for (let turn = 0; turn < turns; turn++) await nextTurn();
  }
}
