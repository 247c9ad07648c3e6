// The table of task statuses behind the task API. A status stays for a while after its task has
// ended.

import { TorteError, type TorteErrorCode } from '../../runtime/errors';
import { MAX_KEPT_REQUEST_STATUSES, MAX_KEPT_STATUSES } from '../../protocol/limits';
import { checkOptions, shown } from '../arguments';
import { Fifo } from '../../runtime/fifo';
import type { LazyFlushes } from '../write/lazy-flushes';
import { observed } from '../operations';
import type { Scheduler, Task, Work } from './scheduler';
import type { OperationOptions, TaskId, TaskKind, TaskState, TaskStatus } from '../types';
import type { Achieved, Written } from '../write/writes';

/** Work that writes what it has achieved into the task's status. */
export type Prepare = (status: TaskStatus) => Work<unknown>;

interface Entry {
  status: TaskStatus;
  /** None once it has ended, so that no buffer is held. */
  task?: Task;
  waiters?: ((status: TaskStatus) => void)[];
}

const STATE_OF: Partial<Record<TorteErrorCode, TaskState>> = {
  INVALID: 'INVALID',
  CANCELED: 'CANCELED',
  TIMEOUT: 'TIMEOUT',
};

const AT_FIRST: Record<TaskKind, Partial<TaskStatus>> = {
  put: { dramReplicated: 0, nvmeofReplicated: 0, flushed: false },
  replicate: { dramReplicated: 0, nvmeofReplicated: 0, flushed: false },
  get: { size: 0, bytesRead: 0, shouldCache: false },
  del: { existed: false },
  batchTransfer: {},
};

function snapshot(status: TaskStatus, state = status.state): TaskStatus {
  const copy = { ...status, state };
  if (status.requests) copy.requests = status.requests.map((request) => ({ ...request }));
  return copy;
}

export class TaskTable {
  private readonly entries = new Map<TaskId, Entry>();
  private readonly finished = new Fifo<TaskId>();
  private lastId = 0;
  private keptRequests = 0;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly lazyFlushes: LazyFlushes,
  ) {}

  /** A lazy write's status goes on changing after it has ended. */
  addWrite(
    kind: TaskKind,
    key: string,
    options: OperationOptions,
    prepare: (achieved: Achieved) => Work<Written>,
  ): TaskId {
    return this.add(kind, key, options, (status) =>
      observed(
        prepare((fields) => Object.assign(status, fields)),
        ({ lazy }) => {
          if (lazy && !status.flushed) this.lazyFlushes.follow(status);
        },
      ),
    );
  }

  add(kind: TaskKind, key: string, options: OperationOptions, prepare: Prepare): TaskId {
    const id = ++this.lastId;
    const kept = { ...options };
    delete kept.signal;
    const status: TaskStatus = { id, kind, state: 'WAITING', key, options: kept, version: -1 };
    const entry: Entry = { status: Object.assign(status, AT_FIRST[kind]) };
    this.entries.set(id, entry);
    try {
      checkOptions(options);
      const task = this.scheduler.submit(prepare(status), options, (error) =>
        this.end(entry, error),
      );
      if (task.phase !== 'ended') entry.task = task;
    } catch (error) {
      this.end(entry, error);
    }
    return id;
  }

  query(id: TaskId): TaskStatus {
    const { status, task } = this.find(id);
    return snapshot(status, task?.phase === 'running' ? 'PENDING' : status.state);
  }

  cancel(id: TaskId): void {
    this.find(id).task?.stop(new TorteError('CANCELED', 'the task was canceled'));
  }

  wait(id: TaskId): Promise<TaskStatus> {
    return new Promise((resolve) => {
      const entry = this.find(id);
      if (entry.task) (entry.waiters ??= []).push(resolve);
      else resolve(snapshot(entry.status));
    });
  }

  private find(id: TaskId): Entry {
    const entry = this.entries.get(id);
    if (entry) return entry;
    throw new TorteError(
      'NOT_FOUND',
      `there is no task ${shown(id)}: the last ${MAX_KEPT_STATUSES} finished ones are kept`,
    );
  }

  private end(entry: Entry, error: unknown): void {
    const { status, waiters = [] } = entry;
    if (error !== undefined && !(error instanceof TorteError)) throw error as Error;
    status.state = error ? (STATE_OF[error.code] ?? 'FAILED') : 'COMPLETE';
    if (error) {
      // Until a stack is read, its frames keep the task and its buffers alive.
      void error.stack;
      status.error = error;
    }
    if (error?.version !== undefined) status.version = error.version;
    for (const request of status.requests ?? []) {
      if (request.state === 'WAITING' || request.state === 'PENDING') request.state = status.state;
    }
    entry.task = entry.waiters = undefined;
    this.finished.push(status.id);
    this.keptRequests += status.requests?.length ?? 0;
    this.forgetOldest();
    for (const waiter of waiters) waiter(snapshot(status));
  }

  private forgetOldest(): void {
    while (
      this.finished.length > MAX_KEPT_STATUSES ||
      this.keptRequests > MAX_KEPT_REQUEST_STATUSES
    ) {
      const id = this.finished.shift() ?? 0;
      const { status } = this.find(id);
      this.keptRequests -= status.requests?.length ?? 0;
      if (status.flushed === false) this.lazyFlushes.forget(status);
      this.entries.delete(id);
    }
  }
}
