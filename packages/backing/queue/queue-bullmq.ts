// The flush queue on Redis: one BullMQ queue for each lane, named by the cluster's id. A job's id is
// its key, which merges duplicates. A job is completed as it is taken, since the Master tracks the
// attempt, and a job that lingered would swallow the key's next offer. Load this module only on use.

import { randomUUID } from 'node:crypto';
import { Queue, Worker } from 'bullmq';
import type { Log } from '../../runtime/log';
import { unlessAborted } from '../deadline';
import { MAX_QUEUED_JOBS, type FlushJob, type FlushQueue, type JobSource } from './flush-queue';
import {
  describeRedisError,
  RedisLink,
  type RedisConnection,
  type RedisTarget,
} from './redis-connection';

export { checkRedis as checkQueue } from './redis-connection';

const FORMAT = 'v1';
const MAX_UNANSWERED_OFFERS = 4096;
const OFFERS_BETWEEN_COUNTS = 1024;
/** How long a worker that dies or freezes as it takes a job can hold that job up. */
const STALL_MS = 2000;

const queueName = (clusterId: Buffer, urgent: boolean): string =>
  `flush-${FORMAT}-${clusterId.toString('hex')}-${urgent ? 'urgent' : 'lazy'}`;

/** BullMQ refuses ids that are integers or hold a colon. */
const jobId = (key: Buffer): string => `k${key.toString('base64url')}`;

/** BullMQ repeats the connection's errors, which are logged once for each outage. */
const ignore = (): void => undefined;

export class BullQueue implements FlushQueue {
  private readonly link: RedisLink;
  private lanes?: { urgent: Queue; lazy: Queue; unanswered: number };
  /** Made before the first connection, which is usually a moment away. */
  private early?: FlushJob[] = [];
  private offered = 0;
  private refused = false;

  constructor(
    private readonly redis: RedisTarget,
    clusterId: Buffer,
    private readonly log: Log,
  ) {
    this.link = new RedisLink(redis, log, ({ client, prefix, lost }) => {
      const open = (urgent: boolean): Queue =>
        new Queue(queueName(clusterId, urgent), {
          connection: client,
          prefix,
          skipVersionCheck: true,
          streams: { events: { maxLen: 100 } },
          defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
        }).on('error', ignore);
      const lanes = (this.lanes = { urgent: open(true), lazy: open(false), unanswered: 0 });
      lost.addEventListener('abort', () => {
        this.lanes = undefined;
        for (const queue of [lanes.urgent, lanes.lazy]) queue.close().catch(ignore);
      });
      for (const job of this.early ?? []) this.offer(job);
      this.early = undefined;
    });
  }

  offer(job: FlushJob): void {
    const { lanes } = this;
    if (!lanes) {
      if (this.early && this.early.length < MAX_UNANSWERED_OFFERS) this.early.push(job);
      return;
    }
    if (lanes.unanswered >= MAX_UNANSWERED_OFFERS) return;
    lanes.unanswered++;
    this.add(lanes, job)
      .then(
        () => (this.refused = false),
        (error: unknown) => {
          if (this.refused || this.lanes !== lanes) return;
          this.refused = true;
          this.log.warn(
            { cause: describeRedisError(this.redis, error) },
            'Redis refuses jobs, so flushes wait',
          );
        },
      )
      .finally(() => lanes.unanswered--)
      .catch(ignore);
  }

  close(): void {
    this.link.close();
  }

  private async add(lanes: { urgent: Queue; lazy: Queue }, { key, urgent }: FlushJob) {
    const id = jobId(key);
    const counts = ++this.offered % OFFERS_BETWEEN_COUNTS === 0;
    await Promise.all([
      urgent && lanes.lazy.remove(id),
      (urgent ? lanes.urgent : lanes.lazy).add('flush', {}, { jobId: id }),
    ]);
    for (const queue of counts ? [lanes.urgent, lanes.lazy] : []) {
      if ((await queue.getWaitingCount()) > MAX_QUEUED_JOBS) await queue.drain();
    }
  }
}

interface Lane {
  worker: Worker;
  /** BullMQ cannot call a wait off, so one that was given up serves the next call. */
  taking?: Promise<Buffer[]>;
}

export class BullJobSource implements JobSource {
  private readonly link: RedisLink;
  /** Those of the present connection. */
  private readonly lanes = new Map<boolean, Lane>();
  private connection?: RedisConnection;
  private readonly waiting = new Set<() => void>();
  private readonly token = randomUUID();

  constructor(
    redis: RedisTarget,
    private readonly clusterId: Buffer,
    log: Log,
  ) {
    this.link = new RedisLink(redis, log, (connection) => {
      this.connection = connection;
      connection.lost.addEventListener('abort', () => {
        this.connection = undefined;
        for (const { worker } of this.lanes.values()) worker.close(true).catch(ignore);
        this.lanes.clear();
      });
      for (const wake of this.waiting) wake();
    });
  }

  async take(urgent: boolean, _most: number, signal: AbortSignal): Promise<Buffer[]> {
    while (!this.connection) await this.untilConnected(signal);
    const { lost } = this.connection;
    const lane = this.lanes.get(urgent) ?? this.open(this.connection, urgent);
    try {
      lane.taking ??= unlessAborted(this.takeOne(lane.worker), lost);
      return await unlessAborted(lane.taking, signal);
    } catch (error) {
      if (lost.aborted) return [];
      throw error;
    } finally {
      if (!signal.aborted) lane.taking = undefined;
    }
  }

  close(): void {
    this.link.close();
  }

  private async untilConnected(signal: AbortSignal): Promise<void> {
    let wake = (): void => undefined;
    const woken = new Promise<void>((resolve) => this.waiting.add((wake = resolve)));
    await unlessAborted(woken, signal).finally(() => this.waiting.delete(wake));
  }

  private open({ client, prefix }: RedisConnection, urgent: boolean): Lane {
    const worker = new Worker(queueName(this.clusterId, urgent), null, {
      connection: client,
      prefix,
      skipVersionCheck: true,
      lockDuration: STALL_MS,
      stalledInterval: STALL_MS,
    }).on('error', ignore);
    worker.startStalledCheckTimer().catch(ignore);
    const lane = { worker };
    this.lanes.set(urgent, lane);
    return lane;
  }

  private async takeOne(worker: Worker): Promise<Buffer[]> {
    const job = await worker.getNextJob(this.token);
    if (!job?.id) return [];
    // If Redis has lost the job meanwhile, the hint is as good as before.
    await job.moveToCompleted(null, this.token, false).catch(ignore);
    return [Buffer.from(job.id.slice(1), 'base64url')];
  }
}
