// Tracks a member's unanswered operations, and the pins and allocations that it holds. Each keeps
// its id for good, so one that is sent again after a reconnect takes effect once.

import { failure } from '../failures';
import { IdMap } from '../../runtime/id-map';
import { MAX_OPERATIONS_PER_MESSAGE } from '../limits';
import type { Failure, Hello, Operation, Result } from '../messages';
import { planId, result } from '../result';

export type Request = Omit<Operation, 'id'>;

interface Entry {
  operation: Operation;
  /** None once the caller has withdrawn. */
  done?: (result: Result) => void;
  sent: boolean;
}

/** Past this many bytes, operations go in a further message. */
const MESSAGE_TARGET_BYTES = 2 ** 20;

/** Beyond the key itself, so that a message of short keys stays cheap to decode. */
const KEY_BYTES = 32;
const TRANSFER_REQUEST_BYTES = 64;
const CONNECTION_BYTES = 16;

/** About the size of the part that can be large. */
function bulkBytes({ commit, exists, checkTransfers, abort }: Operation): number {
  if (commit) return commit.checksums.length;
  if (exists) return exists.keys.reduce((bytes, key) => bytes + key.length + KEY_BYTES, 0);
  if (abort) return abort.connections.length * CONNECTION_BYTES;
  return (checkTransfers?.requests.length ?? 0) * TRANSFER_REQUEST_BYTES;
}

/** It may wait for hours, and has no outcome for the Master to remember. */
function awaitsBacking({ awaitFlush, sync }: Operation): boolean {
  return awaitFlush !== undefined || sync?.flush === true;
}

export class OperationLog {
  private readonly pending = new IdMap<Entry>();
  private readonly pins = new IdMap<number>();
  private readonly allocations = new IdMap<true>();
  /** Pins whose plans may be used again. */
  readonly cached = new Set<number>();
  private unsent: Entry[] = [];
  private releases: number[] = [];
  private lastId = 0;
  private firstUnsettled = 1;

  get hasUnsent(): boolean {
    return this.unsent.length > 0 || this.releases.length > 0;
  }

  get settledBelow(): number {
    for (; this.firstUnsettled <= this.lastId; this.firstUnsettled++) {
      const entry = this.pending.get(this.firstUnsettled);
      if (entry && !awaitsBacking(entry.operation)) break;
    }
    return this.firstUnsettled;
  }

  add(request: Request, done: (result: Result) => void): number {
    const operation = request as Operation;
    operation.id = ++this.lastId;
    if (operation.exists?.planFor) this.lastId += operation.exists.keys.length;
    const entry = { operation, done, sent: false };
    this.pending.set(operation.id, entry);
    this.unsent.push(entry);
    return operation.id;
  }

  /** It is never sent again. If it has been sent it may still take effect, before any later one. */
  withdraw(id: number): void {
    const entry = this.pending.get(id);
    if (!entry) return;
    entry.done = undefined;
    if (!entry.sent) this.pending.delete(id);
    if (entry.sent && (entry.operation.replicate ?? awaitsBacking(entry.operation))) {
      this.pending.delete(id);
      this.releases.push(id);
    }
  }

  holds(id: number): boolean {
    return this.pins.has(id) || this.allocations.has(id);
  }

  /** Lets go of a pin, or of an allocation that no write can still reach. */
  release(id: number): void {
    if (this.cached.size > 0) this.cached.delete(id);
    if (this.pins.delete(id) || this.allocations.delete(id)) this.releases.push(id);
  }

  /** The next message's worth. */
  take(): { operations: Operation[]; releases: number[] } {
    const operations: Operation[] = [];
    let [taken, bytes] = [0, 0];
    for (const entry of this.unsent) {
      if (operations.length === MAX_OPERATIONS_PER_MESSAGE || bytes > MESSAGE_TARGET_BYTES) break;
      taken++;
      if (!entry.done) {
        // If an earlier stream carried it, no answer will come to settle it.
        this.pending.delete(entry.operation.id);
        continue;
      }
      bytes += bulkBytes(entry.operation);
      entry.sent = true;
      operations.push(entry.operation);
    }
    this.unsent = this.unsent.slice(taken);
    const { releases } = this;
    this.releases = [];
    return { operations, releases };
  }

  answer(result: Result): void {
    const entry = this.pending.get(result.id);
    if (!entry) return;
    if (result.partial) return entry.done?.(result);
    this.pending.delete(result.id);
    const { commit, abort } = entry.operation;
    if (result.pin) this.pins.set(result.id, result.pin);
    if (result.kept) this.cached.add(result.id);
    for (const { keyIndex, version } of result.plans) {
      const id = planId(result.id, keyIndex);
      this.pins.set(id, version);
      if (entry.done) this.cached.add(id);
      else this.release(id);
    }
    if (entry.operation.allocate && !result.failure) this.allocations.set(result.id, true);
    if (commit && result.version > 0)
      for (const id of commit.allocations) this.allocations.delete(id);
    if (abort) this.allocations.delete(abort.allocation);
    if (entry.done) entry.done(result);
    else this.release(result.id);
  }

  /** For a new stream, on which all that is pending will be sent again. */
  declare(): Pick<Hello, 'pins' | 'allocations'> {
    for (const [id, { done }] of this.pending.entries()) if (!done) this.pending.delete(id);
    this.unsent = this.pending.entries().map(([, entry]) => entry);
    this.releases = [];
    return {
      pins: this.pins.entries().map(([lookupId, version]) => ({ lookupId, version })),
      allocations: this.allocations.entries().map(([id]) => id),
    };
  }

  /** A change that was sent under the old lease has an outcome that nobody remembers. */
  leaseEnded(): void {
    this.pins.clear();
    this.allocations.clear();
    const unknown = failure(
      'UNAVAILABLE',
      'the lease ended before the Master answered, so this may or may not have taken effect: ' +
        'check with stat',
    );
    this.fail(unknown, ({ sent, operation: o }) => sent && !!(o.commit ?? o.delete ?? o.replicate));
  }

  fail(cause: Failure, which: (entry: Entry) => boolean = () => true): void {
    for (const [id, entry] of this.pending.entries()) {
      if (!which(entry)) continue;
      const { done } = entry;
      entry.done = undefined;
      this.pending.delete(id);
      done?.({ ...result(id), failure: cause });
    }
  }
}
