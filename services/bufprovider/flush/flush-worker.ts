// Takes jobs from the flush queue and runs a bounded number of attempts at once. Urgent jobs have
// slots and memory of their own, and no lazy job is taken while they use every slot. It reaches the
// clock, the Master, the engine and the store only through what it is given.

import {
  asTorteError,
  pause,
  sharedAbort,
  unlessAborted,
} from '../../../packages/backing/deadline';
import type { JobSource } from '../../../packages/backing/queue/flush-queue';
import { TransientError, type TorteError } from '../../../packages/runtime/errors';
import { quoteKey } from '../../../packages/runtime/quoting';
import type { Log } from '../../../packages/runtime/log';
import { Staging } from '../transfers/staging-buffers';
import { flushKey, type AttemptParts } from './attempt';
import { PartBuffers } from './part-buffers';

export type FlushCounts = Record<'landed' | 'failed', number>;

export interface WorkerParts extends Pick<AttemptParts, 'session' | 'engine' | 'store' | 'clock'> {
  jobs: Pick<JobSource, 'take'>;
  log: Log;
  /** Is added to. It outlasts the worker. */
  flushes?: FlushCounts;
  /** Gives page-aligned memory to read parts into. */
  allocate: (bytes: number) => Buffer;
}

interface Lane {
  readonly urgent: boolean;
  readonly slots: number;
  readonly buffers: PartBuffers;
  readonly running: Set<Promise<void>>;
  /** Jobs in a row that the Master has kept for other providers. */
  declined: number;
}

const URGENT_SLOTS = 16;
const LAZY_SLOTS = 12;
const RETRY_MS = 250;
/** A worker that is turned away leaves the queue to the others, for twice as long each time. */
const [LEAST_YIELD_MS, LONGEST_YIELD_MS] = [5, 1000];
/** On closing: first for attempts to finish, and then for those cut short to clear up. */
const GRACE_MS = 500;

export class FlushWorker {
  private readonly staging: Staging;
  private readonly urgent: Lane;
  private readonly lazy: Lane;
  private readonly closing = sharedAbort();
  private readonly stopping = sharedAbort();
  private readonly abandoning = sharedAbort();
  private readonly awaitingSlot: (() => void)[] = [];

  /** It begins to work at once. */
  constructor(private readonly parts: WorkerParts) {
    this.staging = new Staging(parts.clock, parts.allocate);
    this.urgent = this.openLane(true, URGENT_SLOTS);
    this.lazy = this.openLane(false, LAZY_SLOTS);
    void this.serve(this.urgent);
    void this.serve(this.lazy);
  }

  async close(): Promise<void> {
    const reason = new TransientError('UNAVAILABLE', 'the worker was stopped during a flush');
    this.closing.abort(reason);
    const idle = new AbortController();
    void Promise.all([...this.urgent.running, ...this.lazy.running]).then(() => {
      this.staging.clear();
      idle.abort();
    });
    for (const stage of [this.stopping, this.abandoning]) {
      await pause(this.parts.clock, GRACE_MS, idle.signal);
      stage.abort(reason);
    }
  }

  private openLane(urgent: boolean, slots: number): Lane {
    return {
      urgent,
      slots,
      buffers: new PartBuffers(this.staging),
      running: new Set(),
      declined: 0,
    };
  }

  private async serve(lane: Lane): Promise<void> {
    const { jobs, clock, log } = this.parts;
    const { signal } = this.closing;
    while (!signal.aborted) {
      try {
        const free = lane.slots - lane.running.size;
        if (free === 0 || this.urgent.running.size === URGENT_SLOTS) {
          await unlessAborted(new Promise<void>((wake) => this.awaitingSlot.push(wake)), signal);
          continue;
        }
        if (lane.declined > 0)
          await pause(
            clock,
            Math.min(LEAST_YIELD_MS * 2 ** lane.declined, LONGEST_YIELD_MS),
            signal,
          );
        const keys = await jobs.take(lane.urgent, lane.declined > 0 ? 1 : free, signal);
        if (!signal.aborted) for (const key of keys) this.start(lane, key);
      } catch (error) {
        if (!signal.aborted) log.debug({ cause: asTorteError(error).message }, 'took no flush job');
        await pause(clock, RETRY_MS, signal);
      }
    }
  }

  private start(lane: Lane, key: Buffer): void {
    const { buffers, running } = lane;
    const signals = { stopping: this.stopping.signal, abandoning: this.abandoning.signal };
    const attempt = flushKey({ ...this.parts, ...signals, buffers }, key).then((error) => {
      lane.declined = error === 'declined' ? lane.declined + 1 : 0;
      if (error !== 'declined') this.count(key, error);
      running.delete(attempt);
      for (const wake of this.awaitingSlot.splice(0)) wake();
    });
    running.add(attempt);
  }

  private count(key: Buffer, error: TorteError | undefined): void {
    const { flushes, log } = this.parts;
    if (flushes) flushes[error ? 'failed' : 'landed']++;
    // The Master warns of it, and counts it in its status.
    if (error) log.debug({ key: quoteKey(key), cause: error.message }, 'a flush failed');
  }
}
