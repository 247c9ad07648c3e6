// Watches a provider's calls to the backing store, and finds out when its own way there is broken or
// very slow. A call that fails or is late proves little, since the fault may have passed, so it only
// starts a trial: the store is asked for its identity, and then to read or write as that call did. Trials
// go on until one passes. A store that is healthy, or idle, gets none after the first.
//
// The store counts as unreadable only if other objects fail too, so one bad object condemns no others.
//
// Time is counted in ticks of a timer, so a provider that is itself stalled blames nobody.

import type { BackingStore } from '../../packages/backing/backing-store';
import { WrongStoreError } from '../../packages/backing/checked-store';
import { asTorteError, unlessAborted, withDeadline } from '../../packages/backing/deadline';
import {
  BackingObject,
  NO_BYTES,
  PathKind,
  type PathFault,
} from '../../packages/protocol/messages';
import type { Cancel, Clock } from '../../packages/runtime/clock';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { observedStore, type Call, type StoreAccess } from './observed-store';

export interface WatchParts {
  /** Gives the store once it has shown, afresh, that it is the Master's. */
  check(signal: AbortSignal): Promise<BackingStore>;
  clock: Clock;
  allocate(bytes: number): Buffer;
  changed(faults: PathFault[]): void;
}

type Range = NonNullable<Call['range']>;

interface Trial {
  readonly began: number;
  /** The store has shown its identity. */
  reached: boolean;
  /** By other calls meanwhile. With enough, the trial is only waiting its turn. */
  movedBytes: number;
  /** The tick at which it began to repeat a read. */
  readingSince?: number;
  /** Some read has been answered, whether its own or another's. */
  hasRead: boolean;
  readsFailed: boolean;
}

const TICK_MS = 250;
/** In ticks: before a call is late, before a trial is slow, and between trials. */
const [LATE_AFTER, SLOW_AFTER, TRIAL_EVERY] = [3, 5, 4];
/** A read hangs once it has taken this many times as long as the calls before it in the trial. */
const HUNG_RATIO = 3;
const TRIAL_MS = 5000;
const TRIAL_BYTES = MiB;
const LEAST_COUNTED_BYTES = 16 * KiB;
/** A call to a mount that hangs cannot be called off, and holds a thread. */
const MAX_UNSETTLED_TRIALS = 2;
/** Its upload is never completed, so no reader of the store sees it. */
export const TRIAL_KEY = Buffer.from('.torte/trial');
const VERY_SLOW = 'the backing store is very slow';
const READS_HANG = 'the backing store does not answer reads';

export class StoreWatch {
  readonly store: StoreAccess;
  /** Resolves when the store has first been reached. */
  readonly reached: Promise<void>;
  private onReached!: () => void;
  private checked?: BackingStore;
  private fault?: PathFault;
  /** With the tick at which each began. */
  private readonly calls = new Map<Call, number>();
  /** What the next trial is to repeat. */
  private suspects?: Pick<Call, 'head' | 'range' | 'writes'> = {};
  private lastRead?: Buffer;
  private lastStored?: Buffer;
  private trial?: Trial;
  private unsettledTrials = 0;
  private unrevokedToken?: string;
  private trialBytes?: Buffer;
  private now = 0;
  private nextTrial = 0;
  private cancelTick?: Cancel;
  private readonly closing = new AbortController();

  constructor(private readonly parts: WatchParts) {
    this.reached = new Promise((resolve) => (this.onReached = resolve));
    this.store = observedStore(
      async (signal) => this.checked ?? this.check(signal ?? this.closing.signal),
      (call, work) => this.observe(call, work),
    );
    this.wake();
  }

  close(): void {
    this.closing.abort();
    this.cancelTick?.();
    this.parts.changed([]);
  }

  private async check(signal: AbortSignal): Promise<BackingStore> {
    try {
      this.checked = await this.parts.check(signal);
      this.onReached();
      return this.checked;
    } catch (error) {
      if (error instanceof WrongStoreError) this.checked = undefined;
      throw error;
    }
  }

  private async observe<T>(call: Call, work: () => Promise<T>): Promise<T> {
    this.calls.set(call, this.now);
    this.wake();
    try {
      const outcome = await work();
      if (this.trial) this.trial.movedBytes += Math.max(call.bytes, LEAST_COUNTED_BYTES);
      if (this.trial && call.range) this.trial.hasRead = true;
      this.lastRead = call.range?.key ?? this.lastRead;
      this.lastStored = call.stores ?? this.lastStored;
      // Trials move on to a key that works, so that one which is refused to all blames nobody for long.
      if (this.suspects?.head) this.suspects.head = call.head ?? this.suspects.head;
      if (this.suspects?.range) this.suspects.range = call.range ?? this.suspects.range;
      return outcome;
    } catch (error) {
      if (!call.signal?.aborted && !isAboutObject(error)) this.suspect(call);
      throw error;
    } finally {
      this.calls.delete(call);
      this.wake();
    }
  }

  private suspect({ head, range, writes }: Call): void {
    const { suspects } = this;
    this.suspects = {
      head: head ?? suspects?.head,
      range: range ?? suspects?.range,
      writes: writes ?? suspects?.writes,
    };
  }

  private wake(): void {
    if (this.closing.signal.aborted) return;
    const mayTry = !this.trial && this.unsettledTrials < MAX_UNSETTLED_TRIALS;
    if (this.suspects && mayTry && this.now >= this.nextTrial) void this.runTrial();
    if (this.cancelTick || (!this.suspects && this.calls.size === 0)) return;
    this.cancelTick = this.parts.clock.after(TICK_MS, () => {
      this.cancelTick = undefined;
      this.now++;
      for (const [call, began] of this.calls)
        if (this.now - began >= LATE_AFTER) this.suspect(call);
      const { trial } = this;
      if (trial && this.fault?.readable !== false && this.readsHang(trial)) {
        this.report(READS_HANG, false);
      } else if (trial && !this.fault && this.isSlow(trial)) {
        const answers = trial.reached || trial.movedBytes > 0;
        this.report(answers ? VERY_SLOW : 'the backing store does not answer', answers);
      }
      this.wake();
    });
  }

  private isSlow({ began, movedBytes }: Trial): boolean {
    const lateness = (this.now - began) / SLOW_AFTER;
    return lateness >= 1 && movedBytes < lateness * TRIAL_BYTES;
  }

  private readsHang({ began, readingSince, hasRead }: Trial): boolean {
    if (readingSince === undefined || hasRead) return false;
    return this.now - readingSince >= Math.max(SLOW_AFTER, HUNG_RATIO * (readingSince - began));
  }

  private async runTrial(): Promise<void> {
    const { suspects } = this;
    const trial = (this.trial = {
      began: this.now,
      reached: false,
      movedBytes: 0,
      hasRead: false,
      readsFailed: false,
    });
    try {
      await withDeadline(this.parts.clock, TRIAL_MS, this.closing.signal, (signal) => {
        this.unsettledTrials++;
        const calls = this.repeatCalls(trial, signal).finally(() => this.unsettledTrials--);
        return unlessAborted(calls, signal);
      });
      this.report(this.isSlow(trial) ? VERY_SLOW : undefined, true);
      if (!this.fault && this.suspects === suspects) this.suspects = undefined;
    } catch (error) {
      const answers = trial.reached || trial.movedBytes > 0;
      if (this.readsHang(trial)) this.report(READS_HANG, false);
      else this.report(asTorteError(error).message, answers && !trial.readsFailed);
    }
    this.trial = undefined;
    this.nextTrial = this.now + TRIAL_EVERY;
  }

  private async repeatCalls(trial: Trial, signal: AbortSignal): Promise<void> {
    const { head, range, writes } = this.suspects ?? {};
    const store = await this.check(signal);
    trial.reached = true;
    // One late answer may have waited for a new connection. Two make the trial slow.
    if (this.now - trial.began >= LATE_AFTER) await this.check(signal);
    if (head) await store.head(head, signal).catch(unlessAboutObject);
    if (range) await this.repeatRead(trial, store, range, signal);
    if (!writes) return;
    // A store that refuses to revoke is left with one unfinished upload, and not one for each trial.
    if (this.unrevokedToken) await store.revoke(TRIAL_KEY, this.unrevokedToken, signal);
    const object = { ...BackingObject.decode(NO_BYTES), key: TRIAL_KEY, version: 1 };
    const upload = await store.beginUpload({ ...object, size: TRIAL_BYTES }, signal);
    this.unrevokedToken = upload.token;
    await upload.writePart(0, (this.trialBytes ??= this.parts.allocate(TRIAL_BYTES)), signal);
    await store.revoke(TRIAL_KEY, upload.token, signal);
    this.unrevokedToken = undefined;
  }

  /** Also reads a byte of the objects that last worked, to tell a bad object from a bad store. */
  private async repeatRead(
    trial: Trial,
    store: BackingStore,
    range: Range,
    signal: AbortSignal,
  ): Promise<void> {
    trial.readingSince = this.now;
    const read = async (wanted: Range): Promise<void> => {
      await tryReading(store, wanted, signal).catch(unlessAboutObject);
      trial.hasRead = true;
    };
    const readByteOf = async (key: Buffer): Promise<void> => {
      const tag = (await store.head(key, signal))?.tag ?? '';
      if (!trial.hasRead) await read({ key, tag, start: 0, length: 1 });
    };
    const others = [this.lastRead, this.lastStored].flatMap((key) =>
      key && !key.equals(range.key) ? [key] : [],
    );
    // With no other object, to be told that a key is missing shows that reads are answered.
    const witnesses = others.length > 0 ? others : [TRIAL_KEY];
    const [repeated] = await Promise.allSettled([read(range), ...witnesses.map(readByteOf)]);
    if (repeated.status === 'fulfilled') return;
    trial.readsFailed = !trial.hasRead && !signal.aborted;
    throw repeated.reason;
  }

  private report(cause: string | undefined, readable: boolean): void {
    const same = cause === this.fault?.cause && (!cause || readable === this.fault?.readable);
    if (same || this.closing.signal.aborted) return;
    const kind = PathKind.PATH_KIND_BACKING;
    this.fault = cause === undefined ? undefined : { kind, segmentId: 0, readable, cause };
    this.parts.changed(this.fault ? [this.fault] : []);
  }
}

/** The store answered, and the answer was about the object. */
function isAboutObject(error: unknown): boolean {
  const { code } = asTorteError(error);
  return (
    !(error instanceof WrongStoreError) &&
    ['NOT_FOUND', 'CONFLICT', 'INVALID', 'UNSUPPORTED'].includes(code)
  );
}

function unlessAboutObject(error: unknown): void {
  if (!isAboutObject(error)) throw error;
}

async function tryReading(
  store: BackingStore,
  { key, tag, start, length }: Range,
  signal: AbortSignal,
): Promise<void> {
  const read = store.read(key, tag, start, Math.min(length, TRIAL_BYTES), signal);
  const chunks = read[Symbol.asyncIterator]();
  while (!(await chunks.next()).done);
}
