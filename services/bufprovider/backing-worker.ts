// A provider's worker for one backing store: it runs flushes, and lets loads read the store. It
// does neither until it has seen that the store is the one that its Master uses.

import { CheckedStore } from '../../packages/backing/checked-store';
import { asTorteError, pause } from '../../packages/backing/deadline';
import type { JobSource } from '../../packages/backing/queue/flush-queue';
import type { RedisTarget } from '../../packages/backing/queue/redis-connection';
import { allocate, type Engine } from '../../packages/engine';
import type { Access } from '../../packages/protocol/auth/access';
import { systemClock } from '../../packages/runtime/clock';
import type { Log } from '../../packages/runtime/log';
import type { Welcome } from '../../packages/protocol/messages';
import type { Session } from '../../packages/protocol/session/session';
import { FlushWorker, type FlushCounts } from './flush/flush-worker';
import { MasterJobs } from './flush/master-jobs';

export interface BackingWorkerParts {
  session: Session;
  access: Access;
  engine: Pick<Engine, 'submit' | 'cancel'>;
  log: Log;
  redisTls?: RedisTarget['tls'];
  flushes: FlushCounts;
}

const RETRY_MS = 1000;

const termsOf = ({ lease, backingUrl, backingIdentity, redisUrl }: Welcome): string =>
  JSON.stringify([lease?.clusterId, backingUrl, backingIdentity, redisUrl]);

export class BackingWorker {
  readonly store: CheckedStore;
  private readonly closing = new AbortController();
  private jobs?: JobSource;
  private worker?: FlushWorker;

  constructor(
    private readonly parts: BackingWorkerParts,
    private readonly clusterId: Buffer,
    private readonly welcome: Welcome,
  ) {
    this.store = new CheckedStore(welcome.backingUrl, welcome.backingIdentity, systemClock);
    void this.start();
  }

  /** False if the new stream's Master asks for something else. */
  carryOn(welcome: Welcome): boolean {
    if (this.jobs instanceof MasterJobs) this.jobs.close();
    return termsOf(welcome) === termsOf(this.welcome);
  }

  async close(): Promise<void> {
    this.closing.abort();
    const closed = this.worker?.close();
    this.jobs?.close();
    await closed;
    this.store.close();
  }

  private async start(): Promise<void> {
    const { signal } = this.closing;
    const { session, log, redisTls } = this.parts;
    const { redisUrl } = this.welcome;
    for (let told = ''; !signal.aborted; await pause(systemClock, RETRY_MS, signal)) {
      try {
        const store = await this.store.open();
        const bull = redisUrl && (await import('../../packages/backing/queue/queue-bullmq.js'));
        if (signal.aborted) return;
        const jobs = (this.jobs = bull
          ? new bull.BullJobSource({ url: redisUrl, tls: redisTls }, this.clusterId, log)
          : new MasterJobs(session, this.parts.access));
        this.worker = new FlushWorker({ ...this.parts, store, jobs, clock: systemClock, allocate });
        if (told) log.info({}, 'reached the backing store');
        return;
      } catch (error) {
        const cause = asTorteError(error).message;
        if (cause !== told && !signal.aborted)
          log.warn(
            { cause },
            'this provider cannot use the backing store, and takes no flush jobs',
          );
        told = cause;
      }
    }
  }
}
