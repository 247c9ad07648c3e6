// The Store class, which is the public API. It only wires arguments to work: docs/api.md says what
// each call does.

import type { Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { allocate, register, type Engine, type Transport } from '../engine';
import type { Access } from '../protocol/auth/access';
import { TorteError } from '../runtime/errors';
import { encodeKey } from '../protocol/keys';
import { MasterCalls } from '../protocol/grpc/master-calls';
import { NO_BYTES } from '../protocol/messages';
import { checkCount, checkDrainTimeout, checkExposable, checkOptions, invalid } from './arguments';
import { batchTransferWork } from './batch-transfer';
import { toClusterStatus } from './descriptions';
import { drainWork } from './drain';
import { notFound } from './read/get';
import { openStream } from './read/get-stream';
import { LazyFlushes } from './write/lazy-flushes';
import type { Lender } from './lender';
import type { Link } from './link';
import { callMaster, type MasterMethod } from './master-call';
import { delWork, existsWork, getIntoWork, getWork, observed, statWork } from './operations';
import type { ByteSource } from './write/put-stream';
import { Scheduler, type Work } from './tasks/scheduler';
import { SharedLoads } from './read/shared-loads';
import { syncWork } from './write/sync';
import { TaskTable } from './tasks/task-table';
import type * as api from './types';
import { putStreamWork, putWork, replicateWork, type Written } from './write/writes';

/** How long `close` lets unfinished tasks wait for a Master that is out of reach. */
const CLOSE_PATIENCE_MS = 3000;

export class Store {
  private readonly scheduler: Scheduler;
  private readonly tasks: TaskTable;
  private readonly calls: MasterCalls;
  private readonly loads: SharedLoads;
  private closing?: Promise<api.CloseResult>;

  /** Use `connect`. */
  constructor(
    private readonly link: Link,
    private readonly engine: Engine,
    private readonly lender: Lender,
    private readonly access: Access,
  ) {
    this.scheduler = new Scheduler(link);
    this.tasks = new TaskTable(this.scheduler, new LazyFlushes(link.session));
    this.loads = new SharedLoads(link, this.scheduler);
    this.calls = new MasterCalls(link.session, access, 'client');
  }

  asyncPut(key: string, buffers: api.Buffers, options: api.PutOptions = {}): api.TaskId {
    return this.tasks.addWrite('put', key, options, (achieved) =>
      putWork(this.link, key, buffers, options, achieved),
    );
  }

  asyncGet(key: string, buffers: api.Buffers, options: api.GetIntoOptions = {}): api.TaskId {
    return this.tasks.add('get', key, options, (status) =>
      observed(
        getIntoWork(this.link, key, buffers, options, (hot) => (status.shouldCache = hot)),
        (read) => {
          if (!read) throw notFound(encodeKey(key));
          Object.assign(status, read);
        },
      ),
    );
  }

  asyncReplicate(key: string, options: api.ReplicateOptions): api.TaskId {
    return this.tasks.addWrite('replicate', key, options, (achieved) =>
      replicateWork(this.link, key, options, achieved),
    );
  }

  asyncDel(key: string, options: api.ConditionOptions = {}): api.TaskId {
    return this.tasks.add('del', key, options, (status) =>
      observed(delWork(this.link, key, options), (version) => {
        status.existed = version > 0;
        status.version = version || -1;
      }),
    );
  }

  /** The requests run side by side, and each ends by itself. */
  asyncBatchTransfer(
    requests: readonly api.BatchRequest[],
    options: api.OperationOptions = {},
  ): api.TaskId {
    return this.tasks.add('batchTransfer', '', options, (status) =>
      batchTransferWork(this.link, requests, (status.requests = [])),
    );
  }

  queryTask(id: api.TaskId): api.TaskStatus {
    return this.tasks.query(id);
  }

  /** The task ends as soon as the engine has let go of its buffers. */
  cancelTask(id: api.TaskId): void {
    this.tasks.cancel(id);
  }

  /** Resolves with the final status, even a failed one. */
  waitTask(id: api.TaskId): Promise<api.TaskStatus> {
    return this.tasks.wait(id);
  }

  put(key: string, buffers: api.Buffers, options: api.PutOptions = {}): Promise<api.WriteResult> {
    return this.write(() => putWork(this.link, key, buffers, options), options);
  }

  get(key: string, options: api.GetOptions = {}): Promise<api.GetResult | null> {
    return this.scheduler.run(() => getWork(this.link, key, options), options);
  }

  getInto(
    key: string,
    buffers: api.Buffers,
    options: api.GetIntoOptions = {},
  ): Promise<api.GetIntoResult | null> {
    return this.scheduler.run(() => getIntoWork(this.link, key, buffers, options), options);
  }

  /** On a miss, concurrent callers share one `load`, whose result is stored if the key is hot. */
  getOrLoad(key: string, load: api.Load, options: api.GetOrLoadOptions = {}): Promise<Buffer> {
    return this.loads.getOrLoad(key, load, options);
  }

  putStream(
    key: string,
    source: ByteSource,
    options: api.PutStreamOptions = {},
  ): Promise<api.WriteResult> {
    return this.write(() => putStreamWork(this.link, key, source, options), options);
  }

  /** Emits `'object'` with `{ version, size, length }` before any data. */
  getStream(key: string, options: api.GetOptions = {}): Readable {
    return openStream(this.link, this.scheduler, key, options);
  }

  /** Resolves when the key's copies are as asked. */
  replicate(key: string, options: api.ReplicateOptions): Promise<api.WriteResult> {
    return this.write(() => replicateWork(this.link, key, options), options);
  }

  /** Resolves with whether the key existed. */
  async del(key: string, options: api.ConditionOptions = {}): Promise<boolean> {
    return (await this.scheduler.run(() => delWork(this.link, key, options), options)) > 0;
  }

  async exists(keys: readonly string[], options: api.OperationOptions = {}): Promise<boolean[]> {
    const given: unknown = keys;
    if (!Array.isArray(given)) throw invalid('exists takes an array of keys');
    const ask = (some: readonly string[], key?: string): Promise<boolean[]> =>
      this.scheduler.run(() => existsWork(this.link, some, key), options);
    // A key that this client is still writing is asked about in its turn.
    const busy = keys.flatMap((key, at) => (this.scheduler.isBeingWritten(key) ? [at] : []));
    if (busy.length === 0) return ask(keys);
    const [found, ...later] = await Promise.all([
      ask(keys),
      ...busy.map((at) => ask([keys[at]], keys[at])),
    ]);
    busy.forEach((at, n) => (found[at] = later[n][0]));
    return found;
  }

  stat(key: string, options: api.StatOptions = {}): Promise<api.ObjectStat | null> {
    return this.scheduler.run(() => statWork(this.link, key, options), options);
  }

  /** Unordered. A key that exists throughout is given exactly once. */
  async *list(options: api.ListOptions = {}): AsyncGenerator<api.ListEntry, void, void> {
    checkOptions(options);
    const { prefix = '' } = options;
    const request = {
      prefix: prefix === '' ? NO_BYTES : encodeKey(prefix),
      cursor: NO_BYTES,
      limit: 0,
    };
    do {
      const page = await this.call((master) => master.list.bind(master), request, options);
      for (const { key, ...rest } of page.objects) yield { key: key.toString(), ...rest };
      request.cursor = page.cursor;
    } while (request.cursor.length > 0);
  }

  /**
   * Waits for this client's earlier writes. Afterwards it reads all that had completed before, and the
   * journal is on stable storage. With `flush`, the backing store also has all that was dirty.
   */
  sync(options: api.SyncOptions = {}): Promise<void> {
    return this.scheduler.run(() => syncWork(this.link, this.calls, options), options);
  }

  async status(options: api.OperationOptions = {}): Promise<api.ClusterStatus> {
    return toClusterStatus(await this.call((master) => master.stats.bind(master), {}, options));
  }

  /** Resolves when the provider holds nothing. If that cannot be, it rejects and nothing is lost. */
  drain(provider: string, options: api.DrainOptions = {}): Promise<api.DrainResult> {
    return this.scheduler.run(() => drainWork(this.link, this.calls, provider, options), options);
  }

  /** Vouches that the member's host is cut off from every NVMe-oF target: see docs/nvmeof.md. */
  async fence(
    memberId: number,
    options: api.OperationOptions = {},
  ): Promise<{ quarantinedBytes: number }> {
    const request = { memberId: checkCount('memberId', memberId) ?? 0 };
    return this.call((master) => master.vouch.bind(master), request, options);
  }

  /** Lets peers reach the buffer by `asyncBatchTransfer`. The Master never allocates from it. */
  expose(buffer: Uint8Array, options: api.OperationOptions = {}): Promise<api.Exposure> {
    const prepare = (): Work<api.Exposure> => {
      const memory = checkExposable(buffer);
      return { writes: false, bytes: 0, run: (task) => this.lender.expose(task, memory) };
    };
    return this.scheduler.run(prepare, options);
  }

  /** A zeroed Buffer in registered memory: the fastest to move, though any buffer works. */
  alloc(bytes: number): Buffer {
    return allocate(checkCount('bytes', bytes ?? null) ?? 0);
  }

  /** Makes existing memory as fast as `alloc`'s. */
  register(buffer: Uint8Array): { close(): void } {
    if (!isUint8Array(buffer)) throw invalid('register takes a Uint8Array, such as a Buffer');
    return register(buffer);
  }

  /** What this client has moved so far, which shows the transports that the engine picked. */
  bytesByTransport(): Record<Transport, number> {
    return this.engine.bytesByTransport();
  }

  /** Lets unfinished tasks end, cancels open streams, and then drains what was lent. */
  async close(options?: api.CloseOptions): Promise<api.CloseResult> {
    return (this.closing ??= this.shutDown(checkDrainTimeout(options?.drainTimeoutMs)));
  }

  private async shutDown(drainTimeoutMs: number | undefined): Promise<api.CloseResult> {
    const { link, scheduler } = this;
    const closed = new TorteError('CANCELED', 'the store was closed');
    const idle = scheduler.close();
    scheduler.stopAll(closed, (work) => work.streams === true);
    const watch = setInterval(
      () => link.session.connected || scheduler.stopAll(closed),
      CLOSE_PATIENCE_MS,
    );
    await idle;
    clearInterval(watch);
    link.stopProbing();
    await Promise.all([link.session.report(), this.engine.close()]);
    link.spares.giveBack();
    link.session.close();
    this.calls.close();
    this.access.close();
    return this.lender.close(drainTimeoutMs);
  }

  private async write(prepare: () => Work<Written>, options: unknown): Promise<api.WriteResult> {
    return { version: (await this.scheduler.run(prepare, options)).version };
  }

  private call<Request, Response>(
    method: MasterMethod<Request, Response>,
    request: Request,
    options: api.OperationOptions,
  ): Promise<Response> {
    const { link, calls } = this;
    const run: Work<Response>['run'] = (task) =>
      callMaster(link, calls, task, method, request, options.timeoutMs);
    return this.scheduler.run(() => ({ writes: false, bytes: 0, run }), options);
  }
}
