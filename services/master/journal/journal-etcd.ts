// The journal in etcd. One transaction is in flight, and the groups that queue meanwhile become the
// next entry. An entry counts once the head names it, which its last part does in the same
// transaction. Each is guarded by the leader key and by the head before it, so one of unknown outcome
// can be sent again, and a copy that arrives late changes nothing.

import { endOfTurn, sleep, type Clock } from '../../../packages/runtime/clock';
import type { Log } from '../../../packages/runtime/log';
import type { JournalRecord } from '../../../packages/protocol/messages';
import type { JournalRoom } from '../core/state/journal-room';
import type { ElectionLease } from '../etcd/election-lease';
import { asFailure, type Etcd, type Guard, type Operation } from '../etcd/etcd';
import { packHead, packPart, PART_BYTES, type Layout } from '../etcd/layout';
import { encodeGroup } from './frames';
import type { Journal } from './journal';

export interface EtcdJournalParts {
  etcd: Etcd;
  layout: Layout;
  clock: Clock;
  log: Log;
  lease: Pick<ElectionLease, 'holds' | 'end'>;
  /** They hold only while this Master leads. */
  guards: Guard[];
  committed: (entryBytes: number) => void;
}

const RETRY_MS = 50;
const RECLAIM_EVERY_MS = 5000;
/** Past this, writes are refused until etcd has caught up. */
const MAX_QUEUED_BYTES = 128 * 2 ** 20;

export class EtcdJournal implements Journal {
  onProgress = (): void => undefined;
  private readonly queue: Uint8Array[] = [];
  private queuedBytes = 0;
  private appended = 0;
  private committed = 0;
  private writing = false;
  private full = false;
  private reclaimNotBeforeMs = -Infinity;
  private readonly waiting = new Set<() => void>();

  /** `head` is the last entry in etcd. */
  constructor(
    private readonly parts: EtcdJournalParts,
    public head: number,
  ) {}

  /**
   * The leader asks before it releases any reply, even one that rests on no record. Once the lease is
   * over this is below every position, so nothing is released, whether or not a timer has told it yet.
   */
  get written(): number {
    return this.parts.lease.holds() ? this.committed : -1;
  }

  get synced(): number {
    return this.written;
  }

  get room(): JournalRoom {
    if (this.full) return 'none';
    return this.queuedBytes > MAX_QUEUED_BYTES ? 'reserve' : 'plenty';
  }

  append(records: JournalRecord[]): void {
    const group = encodeGroup(records);
    this.queue.push(group);
    this.queuedBytes += group.length;
    this.appended++;
    if (!this.writing) void this.write();
  }

  sync(): void {
    // What etcd has acknowledged is on stable storage.
  }

  /** Resolves, with the head, once every change made to the metadata so far is in etcd. */
  async settle(): Promise<number> {
    // The leader appends what it has changed by the end of the turn.
    await endOfTurn(this.parts.clock);
    for (const position = this.appended; this.parts.lease.holds();) {
      if (this.committed >= position) return this.head;
      await new Promise<void>((resolve) => this.waiting.add(resolve));
    }
    throw new Error('this Master no longer leads');
  }

  private async write(): Promise<void> {
    this.writing = true;
    while (this.queue.length > 0) {
      const groups = this.takeGroups();
      // Encoded groups, end to end, decode as one.
      const entry = Buffer.concat(groups);
      if (!(await this.writeEntry(entry))) break;
      this.head++;
      this.committed += groups.length;
      this.queuedBytes -= entry.length;
      this.parts.committed(entry.length);
      this.onProgress();
      this.wakeWaiting();
    }
    this.wakeWaiting();
    // After an entry that failed it stays set, so that nothing is written past the gap.
    this.writing = this.committed < this.appended;
  }

  private takeGroups(): Uint8Array[] {
    let [count, bytes] = [1, this.queue[0].length];
    while (count < this.queue.length && (bytes += this.queue[count].length) <= PART_BYTES) count++;
    return this.queue.splice(0, count);
  }

  private wakeWaiting(): void {
    for (const wake of this.waiting) wake();
    this.waiting.clear();
  }

  /** False if this Master no longer leads. */
  private async writeEntry(entry: Buffer): Promise<boolean> {
    const { layout } = this.parts;
    const number = this.head + 1;
    const count = Math.max(1, Math.ceil(entry.length / PART_BYTES));
    for (let index = 0; index < count; index++) {
      const key = layout.part(number, index);
      const payload = entry.subarray(index * PART_BYTES, (index + 1) * PART_BYTES);
      const operations: Operation[] = [{ put: key, value: packPart(key, count, payload) }];
      if (index === count - 1) {
        // An earlier leader may have left parts of a longer entry under this number.
        const remove = { key: layout.part(number, count), end: layout.part(number + 1) };
        operations.push({ remove }, { put: layout.head, value: packHead(number) });
      }
      if (!(await this.commit(operations))) return false;
    }
    return true;
  }

  private async commit(onSuccess: Operation[]): Promise<boolean> {
    const { etcd, layout, clock, lease, guards } = this.parts;
    const headAt = (entry: number): Guard[] => [
      ...guards,
      { key: layout.head, value: packHead(entry) },
    ];
    while (lease.holds()) {
      try {
        const done =
          (await etcd.transact({ guards: headAt(this.head), onSuccess })).succeeded ||
          // While this Master leads, only an earlier try can have moved the head.
          (await etcd.transact({ guards: headAt(this.head + 1), onSuccess: [] })).succeeded;
        if (done) this.setFull(false);
        else lease.end('etcd no longer names it as the leader');
        return done;
      } catch (error) {
        const { full, message } = asFailure(error);
        this.parts.log.debug({ cause: message }, 'a write to etcd will be tried again');
        if (full) await this.makeRoom();
        await sleep(clock, RETRY_MS);
      }
    }
    return false;
  }

  private async makeRoom(): Promise<void> {
    const { etcd, clock } = this.parts;
    if (clock.nowMs() < this.reclaimNotBeforeMs) return this.setFull(true);
    if ((await etcd.reclaimSpace().catch(asFailure)) === false) return;
    this.reclaimNotBeforeMs = clock.nowMs() + RECLAIM_EVERY_MS;
  }

  private setFull(full: boolean): void {
    const { log } = this.parts;
    if (full === this.full) return;
    this.full = full;
    if (!full) return log.info({}, 'the journal has room again');
    const remedy = "raise etcd's --quota-backend-bytes, or lower --snapshot-after";
    log.error({ remedy }, 'etcd is over its quota even when defragmented: writes are refused');
  }
}
