// A provider's worker for one backing store: it runs flushes, and lets loads read the store. It
// does neither until it has seen that the store is the one that its Master uses.

import { CheckedStore } from '../../packages/backing/checked-store';
import type { JobSource } from '../../packages/backing/queue/flush-queue';
import type { RedisTarget } from '../../packages/backing/queue/redis-connection';
import { allocate, type Engine } from '../../packages/engine';
import type { Access } from '../../packages/protocol/auth/access';
import { systemClock } from '../../packages/runtime/clock';
import type { Log } from '../../packages/runtime/log';
import { PathKind, type Welcome } from '../../packages/protocol/messages';
import type { Session } from '../../packages/protocol/session/session';
import { FlushWorker, type FlushCounts } from './flush/flush-worker';
import { MasterJobs } from './flush/master-jobs';
import type { StoreAccess } from './observed-store';
import { StoreWatch } from './store-watch';

export interface BackingWorkerParts {
  session: Session;
  access: Access;
  engine: Pick<Engine, 'submit' | 'cancel'>;
  log: Log;
  redisTls?: RedisTarget['tls'];
  flushes: FlushCounts;
}

const termsOf = ({ lease, backingUrl, backingIdentity, redisUrl }: Welcome): string =>
  JSON.stringify([lease?.clusterId, backingUrl, backingIdentity, redisUrl]);

export class BackingWorker {
  readonly store: StoreAccess;
  private readonly checked: CheckedStore;
  private readonly watch: StoreWatch;
  private closed = false;
  private jobs?: JobSource;
  private worker?: FlushWorker;

  constructor(
    private readonly parts: BackingWorkerParts,
    private readonly clusterId: Buffer,
    private readonly welcome: Welcome,
  ) {
    this.checked = new CheckedStore(welcome.backingUrl, welcome.backingIdentity, systemClock);
    this.watch = new StoreWatch({
      check: (signal) => this.checked.check(signal),
      clock: systemClock,
      allocate,
      changed: (faults) => parts.session.reportPaths(this.watch, faults),
    });
    this.store = this.watch.store;
    void this.start();
  }

  /** False if the new stream's Master asks for something else. */
  carryOn(welcome: Welcome): boolean {
    if (this.jobs instanceof MasterJobs) this.jobs.close();
    return termsOf(welcome) === termsOf(this.welcome);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.watch.close();
    const closed = this.worker?.close();
    this.jobs?.close();
    this.reportQueue(undefined);
    await closed;
    this.checked.close();
  }

  private readonly reportQueue = (cause: string | undefined): void => {
    const fault = { kind: PathKind.PATH_KIND_QUEUE, segmentId: 0, readable: false };
    this.parts.session.reportPaths(this.reportQueue, cause ? [{ ...fault, cause }] : []);
  };

  private async start(): Promise<void> {
    const { session, log, redisTls } = this.parts;
    const { redisUrl } = this.welcome;
    await this.watch.reached;
    const bull = redisUrl && (await import('../../packages/backing/queue/queue-bullmq.js'));
    if (this.closed) return;
    const redis = { url: redisUrl, tls: redisTls, onTrouble: this.reportQueue };
    const jobs = (this.jobs = bull
      ? new bull.BullJobSource(redis, this.clusterId, log)
      : new MasterJobs(session, this.parts.access));
    const { store } = this;
    this.worker = new FlushWorker({ ...this.parts, store, jobs, clock: systemClock, allocate });
  }
}
