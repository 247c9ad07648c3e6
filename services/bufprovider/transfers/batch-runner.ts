// Runs the batches that the Master hands to this provider, oldest first and a bounded amount at once.
// A batch's id runs at most once, since by a second time its blocks may be another object's.

import type { Clock } from '../../../packages/runtime/clock';
import { TorteError, TransientError } from '../../../packages/runtime/errors';
import { Fifo } from '../../../packages/runtime/fifo';
import { MAX_REQUESTS_PER_BATCH } from '../../../packages/protocol/limits';
import type { BatchStatus, TransferRequest } from '../../../packages/protocol/messages';
import { PENDING } from '../../../packages/protocol/result';
import { MiB } from '../../../packages/runtime/sizes';
import { RangedRead, takeAdjacent, type LoadParts } from './ranged-read';
import { canceledStatus, RequestRun, type RunParts } from './request-run';
import { Staging } from './staging-buffers';

export interface RunnerParts extends Omit<RunParts, 'staging'> {
  clock: Clock;
  /** Gives page-aligned memory to stage copies in. */
  allocate(bytes: number): Buffer;
  loads?: LoadParts;
}

/** Loads run apart from copies, so that a backing store that hangs holds up no repair. */
interface Lane {
  readonly queue: Fifo<Batch>;
  /** Both count what is running. */
  bytes: number;
  requests: number;
}

interface Batch {
  readonly id: number;
  /** Those not yet started. */
  readonly waiting: Fifo<TransferRequest>;
  readonly runs: Set<RequestRun>;
  readonly status: BatchStatus;
  readonly watchers: Set<() => void>;
}

const MAX_RUNNING_BYTES = 32 * MiB;
const MAX_RUNNING_REQUESTS = 512;
const MAX_UNFINISHED_REQUESTS = 16 * MAX_REQUESTS_PER_BATCH;
const MAX_KEPT_REQUESTS = 2 * MAX_REQUESTS_PER_BATCH;
const MAX_KEPT_BATCHES = 4096;
const MAX_WAIT_MS = 60_000;

export class BatchRunner {
  private readonly known = new Map<number, Batch>();
  private readonly unfinished = new Set<Batch>();
  private readonly copyLane: Lane = { queue: new Fifo(), bytes: 0, requests: 0 };
  private readonly loadLane: Lane = { queue: new Fifo(), bytes: 0, requests: 0 };
  private readonly loads?: LoadParts;
  private readonly finished = new Fifo<Batch>();
  private readonly parts: RunParts;
  private readonly clock: Clock;
  private clusterId?: Buffer;
  /** Ids up to this one have been fenced, or may have run and been forgotten. */
  private refusedThrough = 0;
  private unfinishedRequests = 0;
  private keptRequests = 0;

  constructor(parts: RunnerParts) {
    this.clock = parts.clock;
    this.loads = parts.loads;
    this.parts = { ...parts, staging: new Staging(parts.clock, (bytes) => parts.allocate(bytes)) };
  }

  /** The Master has given up on the batches of an earlier lease. Another cluster has its own ids. */
  beginLease(clusterId: Buffer): void {
    void this.cancelThrough(Infinity);
    if (this.clusterId?.equals(clusterId)) return;
    this.clusterId = clusterId;
    this.refusedThrough = 0;
    this.known.clear();
  }

  start(id: number, requests: readonly TransferRequest[]): void {
    if (this.known.has(id)) return;
    if (id <= this.refusedThrough) {
      throw new TorteError('CANCELED', `batch ${id} came too late: it has been cut off`);
    }
    if (requests.length === 0 || requests.length > MAX_REQUESTS_PER_BATCH) {
      throw new TorteError('INVALID', `a batch has 1 to ${MAX_REQUESTS_PER_BATCH} requests`);
    }
    if (this.unfinishedRequests + requests.length > MAX_UNFINISHED_REQUESTS) {
      throw new TransientError('UNAVAILABLE', `${this.unfinishedRequests} requests are unfinished`);
    }
    const status = { done: false, requests: requests.map(() => PENDING) };
    const batch: Batch = { id, waiting: new Fifo(), runs: new Set(), status, watchers: new Set() };
    for (const request of requests) batch.waiting.push(request);
    this.known.set(id, batch);
    this.unfinished.add(batch);
    this.unfinishedRequests += requests.length;
    const lane = requests[0].backing ? this.loadLane : this.copyLane;
    lane.queue.push(batch);
    this.advance(lane);
  }

  /** Answers when the batch has ended, or after `waitMs`. */
  async status(id: number, waitMs: number): Promise<BatchStatus> {
    const batch = this.known.get(id);
    if (!batch) throw new TorteError('NOT_FOUND', `this provider knows no batch ${id}`);
    if (!batch.status.done && waitMs > 0) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          cancelTimer();
          batch.watchers.delete(wake);
          resolve();
        };
        const cancelTimer = this.clock.after(Math.min(waitMs, MAX_WAIT_MS), wake);
        batch.watchers.add(wake);
      });
    }
    return { done: batch.status.done, requests: [...batch.status.requests] };
  }

  /** Resolves when no batch with an id up to this one can write, now or later. */
  fence(throughId: number): Promise<void> {
    this.refusedThrough = Math.max(this.refusedThrough, throughId);
    return this.cancelThrough(throughId);
  }

  /** Resolves when no request touches a segment that `segmentOf` has stopped giving. */
  async release(segmentId: number): Promise<void> {
    const runs = [...this.unfinished]
      .flatMap((batch) => [...batch.runs])
      .filter(({ request }) => request.sourceSegmentId === segmentId);
    for (const run of runs) run.cancel();
    await Promise.all(runs.map(({ ended }) => ended));
  }

  async close(): Promise<void> {
    await this.fence(Infinity);
    this.parts.staging.clear();
  }

  private async cancelThrough(id: number): Promise<void> {
    const batches = [...this.unfinished].filter((batch) => batch.id <= id);
    const runs = batches.flatMap((batch) => [...batch.runs]);
    for (const batch of batches) {
      const { waiting, status } = batch;
      status.requests.fill(canceledStatus(), status.requests.length - waiting.length);
      while (waiting.length > 0) waiting.shift();
      this.finishIfIdle(batch);
    }
    for (const run of runs) run.cancel();
    await Promise.all(runs.map(({ ended }) => ended));
  }

  private advance(lane: Lane): void {
    for (let batch = lane.queue.first; batch; batch = lane.queue.first) {
      if (lane.bytes >= MAX_RUNNING_BYTES || lane.requests >= MAX_RUNNING_REQUESTS) return;
      const at = batch.status.requests.length - batch.waiting.length;
      const requests = takeAdjacent(batch.waiting);
      if (requests.length > 0) this.run(lane, batch, requests, at);
      else lane.queue.shift();
    }
  }

  private run(lane: Lane, batch: Batch, requests: TransferRequest[], first: number): void {
    const { loads } = this;
    const { backing } = requests[0];
    const totalBytes = requests.reduce((sum, { length }) => sum + length, 0);
    const shared = backing && loads && new RangedRead(loads, this.clock, backing, totalBytes);
    let unended = requests.length;
    requests.forEach((request, n) => {
      // One long request leaves room for others beside it.
      const bytes = Math.min(request.length, MAX_RUNNING_BYTES / 2);
      const run = new RequestRun(this.parts, request, shared);
      batch.runs.add(run);
      lane.bytes += bytes;
      lane.requests++;
      void run.ended.then((status) => {
        if (--unended === 0) shared?.close();
        batch.status.requests[first + n] = status;
        batch.runs.delete(run);
        lane.bytes -= bytes;
        lane.requests--;
        this.finishIfIdle(batch);
        this.advance(lane);
      });
    });
  }

  private finishIfIdle(batch: Batch): void {
    if (batch.runs.size > 0 || batch.waiting.length > 0) return;
    batch.status.done = true;
    this.unfinished.delete(batch);
    this.unfinishedRequests -= batch.status.requests.length;
    for (const wake of batch.watchers) wake();
    this.finished.push(batch);
    this.keptRequests += batch.status.requests.length;
    while (this.finished.length > MAX_KEPT_BATCHES || this.keptRequests > MAX_KEPT_REQUESTS) {
      this.forgetOldest();
    }
  }

  private forgetOldest(): void {
    const batch = this.finished.shift();
    this.keptRequests -= batch?.status.requests.length ?? 0;
    if (!batch || this.known.get(batch.id) !== batch) return;
    this.known.delete(batch.id);
    this.refusedThrough = Math.max(this.refusedThrough, batch.id);
  }
}
