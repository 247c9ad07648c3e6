// The leader's work on the backing store during one term: it checks the store, rebuilds an index
// that has never seen it, feeds the flush queue, answers probes and sweeps. Only the rebuild delays
// serving.

import { WrongStoreError, type CheckedStore } from '../../../packages/backing/checked-store';
import {
  asTorteError,
  pause,
  sharedAbort,
  unlessAborted,
  withDeadline,
} from '../../../packages/backing/deadline';
import type { FlushJob, FlushQueue } from '../../../packages/backing/queue/flush-queue';
import { endOfTurn, type Clock } from '../../../packages/runtime/clock';
import type { TorteError } from '../../../packages/runtime/errors';
import { Fifo } from '../../../packages/runtime/fifo';
import type { Log } from '../../../packages/runtime/log';
import type { Probed } from '../core/backing/probes';
import type { BackingLink } from '../leader';
import { rebuild, type RebuildTarget } from './rebuild';

export interface BackingParts {
  url: string;
  /** As the metadata has it. */
  identity: string;
  store: Pick<CheckedStore, 'identity' | 'open' | 'close'>;
  queue: FlushQueue;
  clock: Clock;
  log: Log;
}

const PROBES_AT_ONCE = 32;
/** Its time in line counts. */
const PROBE_MS = 10_000;
const RETRY_MS = 1000;
/** How long a Master that has its index waits to see if it was given the wrong store. */
const FIRST_CHECK_MS = 2000;
const FIRST_SWEEP_MS = 60_000;
const SWEEP_EVERY_MS = 3_600_000;
const ABANDONED_AFTER_MS = 24 * 3_600_000;

export class BackingService implements BackingLink {
  private readonly store: BackingParts['store'];
  private readonly closing = sharedAbort();
  private readonly waitingProbes = new Fifo<() => void>();
  private runningProbes = 0;

  constructor(private readonly parts: BackingParts) {
    this.store = parts.store;
  }

  /** Resolves when the Master may be called ready, or has failed or stopped. */
  async start(target: RebuildTarget, failed: (error: TorteError) => void): Promise<void> {
    const { identity, clock } = this.parts;
    const tried = new AbortController();
    const prepared = this.prepare(target, () => tried.abort())
      .then(() => void this.keepSweeping())
      .finally(() => tried.abort());
    prepared.catch(failed);
    const waited = identity ? pause(clock, FIRST_CHECK_MS, tried.signal) : prepared;
    await waited.catch(() => undefined);
    // Lets a failure be seen first.
    await endOfTurn(clock);
  }

  offer(job: FlushJob): void {
    this.parts.queue.offer(job);
  }

  probe(key: Buffer): Promise<Probed> {
    return withDeadline(this.parts.clock, PROBE_MS, this.closing.signal, async (signal) => {
      // Those ahead in line have earlier deadlines, so this wait ends before its own.
      if (this.runningProbes < PROBES_AT_ONCE) this.runningProbes++;
      else await new Promise<void>((resolve) => this.waitingProbes.push(resolve));
      try {
        const store = await unlessAborted(this.store.open(), signal);
        return await unlessAborted(store.head(key, signal), signal);
      } finally {
        const next = this.waitingProbes.shift();
        if (next) next();
        else this.runningProbes--;
      }
    }).catch(asTorteError);
  }

  close(): void {
    this.closing.abort();
    this.parts.queue.close();
    this.store.close();
  }

  private async prepare(target: RebuildTarget, setBack: () => void): Promise<void> {
    const { identity, url, clock, log } = this.parts;
    const { signal } = this.closing;
    for (let told = ''; !signal.aborted; await pause(clock, RETRY_MS, signal)) {
      try {
        const store = await this.store.open();
        if (!identity) await rebuild({ store, target, clock, log, signal }, this.store.identity);
        else if (told) log.info({ backing: url }, 'reached the backing store');
        return;
      } catch (thrown) {
        if (signal.aborted) return;
        const error = asTorteError(thrown);
        const hopeless = !identity && error.code !== 'UNAVAILABLE';
        if (error instanceof WrongStoreError || hopeless) throw error;
        const waiting = identity ? 'flushes and loads wait' : 'the index cannot be rebuilt yet';
        const fields = { backing: url, cause: error.message };
        if (error.message !== told) log.warn(fields, `cannot use the backing store, so ${waiting}`);
        if (!identity) target.refuse(`it is waiting for its backing store (${error.message})`);
        told = error.message;
        setBack();
      }
    }
  }

  private async keepSweeping(): Promise<void> {
    const { clock, log } = this.parts;
    const { signal } = this.closing;
    await pause(clock, FIRST_SWEEP_MS, signal);
    for (; !signal.aborted; await pause(clock, SWEEP_EVERY_MS, signal)) {
      try {
        const store = await this.store.open();
        await withDeadline(clock, SWEEP_EVERY_MS, signal, (limit) =>
          store.sweep(ABANDONED_AFTER_MS, limit),
        );
      } catch (error) {
        const cause = asTorteError(error).message;
        if (!signal.aborted) log.warn({ cause }, 'could not sweep abandoned uploads');
      }
    }
  }
}
