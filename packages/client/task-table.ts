// The task API's view of tasks: a status for each id, kept for a while after the task has ended.

import { TorteError, type TorteErrorCode } from '../protocol/errors';
import { MAX_KEPT_STATUSES } from '../protocol/limits';
import { checkOptions, shown } from './arguments';
import { Fifo } from '../protocol/fifo';
import { VersionNotReadyError } from './get';
import type { Scheduler, Task, Work } from './scheduler';
import type { OperationOptions, TaskId, TaskKind, TaskState, TaskStatus } from './types';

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
};

export class TaskTable {
  private readonly entries = new Map<TaskId, Entry>();
  private readonly finished = new Fifo<TaskId>();
  private lastId = 0;

  constructor(private readonly scheduler: Scheduler) {}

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
    return { ...status, state: task?.phase === 'running' ? 'PENDING' : status.state };
  }

  cancel(id: TaskId): void {
    this.find(id).task?.stop(new TorteError('CANCELED', 'the task was canceled'));
  }

  wait(id: TaskId): Promise<TaskStatus> {
    return new Promise((resolve) => {
      const entry = this.find(id);
      if (entry.task) (entry.waiters ??= []).push(resolve);
      else resolve({ ...entry.status });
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
    if (error instanceof VersionNotReadyError) status.version = error.version;
    entry.task = entry.waiters = undefined;
    this.finished.push(status.id);
    if (this.finished.length > MAX_KEPT_STATUSES) this.entries.delete(this.finished.shift() ?? 0);
    for (const waiter of waiters) waiter({ ...status });
  }
}
