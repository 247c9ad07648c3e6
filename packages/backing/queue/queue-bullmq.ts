// The flush queue on Redis: one BullMQ queue for each lane, named by the cluster's id. A job's id is
// its key, which merges duplicates. A job is completed as it is taken, since the Master tracks the
// attempt, and a job that lingered would swallow the key's next offer. Load this module only on use.

import { randomUUID } from 'node:crypto';
import { Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import type { Log } from '../../runtime/log';
import { unlessAborted } from '../deadline';
import { MAX_QUEUED_JOBS, type FlushJob, type FlushQueue, type JobSource } from './flush-queue';
import { checkRedis, connectRedis, describeRedisError, type RedisTarget } from './redis-connection';

const PREFIX = 'torte';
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

/** Throws if Redis refuses these credentials. */
export const checkQueue = (redis: RedisTarget): Promise<void> => checkRedis(redis, PREFIX);

export class BullQueue implements FlushQueue {
  private readonly client: Redis;
  private lanes?: { urgent: Queue; lazy: Queue };
  /** Made before the first connection, which is usually a moment away. */
  private early?: FlushJob[] = [];
  private unanswered = 0;
  private offered = 0;
  private refused = false;

  constructor(
    private readonly redis: RedisTarget,
    clusterId: Buffer,
    private readonly log: Log,
  ) {
    const connection = (this.client = connectRedis(redis, log));
    const open = (urgent: boolean): Queue =>
      new Queue(queueName(clusterId, urgent), {
        connection,
        prefix: PREFIX,
        skipVersionCheck: true,
        streams: { events: { maxLen: 100 } },
        defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
      }).on('error', ignore);
    connection.once('ready', () => {
      this.lanes = { urgent: open(true), lazy: open(false) };
      for (const job of this.early ?? []) this.offer(job);
      this.early = undefined;
    });
  }

  offer(job: FlushJob): void {
    if (!this.lanes) {
      if (this.early && this.early.length < MAX_UNANSWERED_OFFERS) this.early.push(job);
      return;
    }
    if (this.client.status !== 'ready' || this.unanswered >= MAX_UNANSWERED_OFFERS) return;
    this.unanswered++;
    this.add(this.lanes, job)
      .then(
        () => (this.refused = false),
        (error: unknown) => {
          if (this.refused || this.client.status !== 'ready') return;
          this.refused = true;
          this.log.warn(
            { cause: describeRedisError(this.redis, error) },
            'Redis refuses jobs, so flushes wait',
          );
        },
      )
      .finally(() => this.unanswered--)
      .catch(ignore);
  }

  close(): void {
    for (const queue of Object.values(this.lanes ?? {})) queue.close().catch(ignore);
    this.client.disconnect();
  }

  private async add(lanes: { urgent: Queue; lazy: Queue }, { key, urgent }: FlushJob) {
    const id = jobId(key);
    const counts = ++this.offered % OFFERS_BETWEEN_COUNTS === 0;
    await Promise.all([
      urgent && lanes.lazy.remove(id),
      (urgent ? lanes.urgent : lanes.lazy).add('flush', {}, { jobId: id }),
    ]);
    for (const queue of counts ? Object.values(lanes) : []) {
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
  private readonly client: Redis;
  private readonly lanes = new Map<boolean, Lane>();
  private readonly connected: Promise<unknown>;
  private readonly token = randomUUID();

  constructor(
    redis: RedisTarget,
    private readonly clusterId: Buffer,
    log: Log,
  ) {
    this.client = connectRedis(redis, log);
    this.connected = new Promise((resolve) => this.client.once('ready', resolve));
  }

  async take(urgent: boolean, _most: number, signal: AbortSignal): Promise<Buffer[]> {
    await unlessAborted(this.connected, signal);
    const lane = this.lanes.get(urgent) ?? this.open(urgent);
    try {
      return await unlessAborted((lane.taking ??= this.takeOne(lane.worker)), signal);
    } finally {
      if (!signal.aborted) lane.taking = undefined;
    }
  }

  close(): void {
    for (const { worker } of this.lanes.values()) worker.close(true).catch(ignore);
    this.client.disconnect();
  }

  private open(urgent: boolean): Lane {
    const worker = new Worker(queueName(this.clusterId, urgent), null, {
      connection: this.client,
      prefix: PREFIX,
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
