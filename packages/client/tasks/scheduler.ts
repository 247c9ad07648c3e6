// Runs tasks: in order on each key, and no more at once than the limits allow. Those submitted in
// one turn of the event loop start together, and so share a message to the Master.

import type { Cancel } from '../../runtime/clock';
import { TorteError } from '../../runtime/errors';
import { MAX_RUNNING_BYTES, MAX_RUNNING_TASKS, MAX_UNFINISHED_TASKS } from '../../protocol/limits';
import { checkOptions } from '../arguments';
import { Deadlines, type Deadline } from './deadlines';
import { Fifo } from '../../runtime/fifo';
import { IdMap } from '../../runtime/id-map';
import type { ClientOperation } from '../../protocol/session/operation-meter';
import { KeyOrder, type Turn } from './key-order';
import type { Link } from '../link';
import { Scope } from './scope';
import { WriteBarriers, type Epoch } from './write-barriers';

/** A task whose arguments have been checked. */
export interface Work<T> {
  /** What the Master's metrics count it as. */
  operation?: ClientOperation;
  /** None if the task is on no one key. */
  key?: string;
  writes: boolean;
  /** What it will move, as far as is known. */
  bytes: number;
  /** It goes at its caller's pace, so the default timeout is for each step and not the whole. */
  streams?: boolean;
  /** As `streams` for the timeout, but it ends by itself, so `close` waits for it. */
  paced?: boolean;
  /** It is on no key, and starts once every write submitted before it has ended. */
  afterWrites?: boolean;
  run(task: Task): Promise<T>;
}

/** The error is a TorteError, or what the caller's own stream threw. */
type Outcome<T> = (error: Error | undefined, value?: T) => void;

export class Task extends Scope implements Turn {
  readonly key: string;
  readonly writes: boolean;
  turn: Turn['turn'] = 'waiting';
  phase: 'waiting' | 'running' | 'ended' = 'waiting';
  /** It counts against the limits on running tasks. */
  counted = false;
  /** For the default timeout. Any other limit is undone by `unlimit`. */
  deadline?: Deadline<Task>;
  unlimit?: Cancel;
  epoch?: Epoch<Task>;
  /** For the metrics: what it has put or got, and whether it was a get that found nothing. */
  movedBytes: number;
  missed = false;

  constructor(
    readonly serial: number,
    readonly submittedMs: number,
    readonly work: Work<unknown>,
    readonly settle: Outcome<unknown>,
    private readonly scheduler: Scheduler,
  ) {
    super();
    this.key = work.key ?? '';
    this.writes = work.writes;
    this.movedBytes = work.operation === 'put' ? work.bytes : 0;
  }

  override stop(reason: TorteError): void {
    super.stop(reason);
    if (this.phase === 'waiting') this.scheduler.end(this, reason);
  }

  /** Notes the result of a get, and passes it on. */
  got<T extends { bytesRead: number } | null>(read: T): T {
    if (read) this.movedBytes = read.bytesRead;
    else this.missed = true;
    return read;
  }

  /** It has taken effect and only waits from here on, so no other task need wait for it. */
  standAside(): void {
    this.scheduler.uncount(this);
    this.scheduler.leaveKey(this);
  }
}

export class Scheduler {
  private readonly order = new KeyOrder<Task>((task) => this.enqueue(task));
  private readonly barriers = new WriteBarriers<Task>((task) => this.enqueue(task));
  private readonly ready = new Fifo<Task>();
  private readonly unfinished = new IdMap<Task>();
  private readonly deadlines: Deadlines<Task>;
  private lastSerial = 0;
  private runningBytes = 0;
  private startScheduled = false;
  private onIdle?: () => void;

  constructor(private readonly link: Link) {
    const { clock, timeoutMs } = link;
    this.deadlines = new Deadlines(clock, timeoutMs, (task) => link.timeOut(task, timeoutMs));
  }

  /** Throws if the task cannot be accepted. Otherwise `settle` is called once. */
  submit<T>(work: Work<T>, options: unknown, settle: Outcome<T>): Task {
    const { timeoutMs = work.streams || work.paced ? Infinity : this.link.timeoutMs, signal } =
      checkOptions(options);
    if (this.onIdle) throw new TorteError('UNAVAILABLE', 'the store is closed: connect again');
    if (this.unfinished.size >= MAX_UNFINISHED_TASKS) {
      throw new TorteError(
        'UNAVAILABLE',
        `${MAX_UNFINISHED_TASKS} tasks are unfinished: wait for some before submitting more`,
      );
    }
    const nowMs = this.link.clock.nowMs();
    const task = new Task(++this.lastSerial, nowMs, work, settle as Outcome<unknown>, this);
    this.unfinished.set(task.serial, task);
    if (work.writes) task.epoch = this.barriers.beginWrite();
    if (work.afterWrites) this.barriers.enter(task);
    else if (work.key === undefined) this.enqueue(task);
    else this.order.enter(task);
    if (timeoutMs === this.link.timeoutMs && timeoutMs !== Infinity && !signal) {
      task.deadline = this.deadlines.add(task, nowMs);
    } else {
      task.unlimit = this.link.limit(task, timeoutMs, signal);
      if (task.phase === 'ended') task.unlimit();
    }
    return task;
  }

  /** As `submit`, for the promise API. `prepare` checks the arguments. */
  run<T>(prepare: () => Work<T>, options: unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      checkOptions(options);
      this.submit(prepare(), options, (error, value) => {
        if (error === undefined) resolve(value as T);
        else reject(error);
      });
    });
  }

  isBeingWritten(key: string): boolean {
    return this.order.isBeingWritten(key);
  }

  /** Lets later tasks on the key go ahead while this one runs on. */
  leaveKey(task: Task): void {
    if (task.work.key !== undefined) this.order.leave(task);
  }

  uncount(task: Task): void {
    if (!task.counted) return;
    task.counted = false;
    this.link.load--;
    this.runningBytes -= task.work.bytes;
    if (this.ready.length > 0) this.scheduleStart();
  }

  stopAll(reason: TorteError, which: (work: Work<unknown>) => boolean = () => true): void {
    for (const [, task] of this.unfinished.entries()) if (which(task.work)) task.stop(reason);
  }

  /** Accepts no more tasks, and resolves when all have ended. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle = () => {
        this.deadlines.stopTimer();
        resolve();
      };
      if (this.unfinished.size === 0) this.onIdle();
    });
  }

  private enqueue(task: Task): void {
    this.ready.push(task);
    this.scheduleStart();
  }

  private scheduleStart(): void {
    if (this.startScheduled) return;
    this.startScheduled = true;
    this.link.clock.soon(() => this.startReady());
  }

  private startReady(): void {
    this.startScheduled = false;
    for (let task = this.ready.first; task; task = this.ready.first) {
      if (task.phase === 'waiting') {
        if (this.link.load >= MAX_RUNNING_TASKS || this.runningBytes >= MAX_RUNNING_BYTES) break;
        this.start(task);
      }
      this.ready.shift();
    }
    this.link.session.flush();
  }

  private start(task: Task): void {
    task.phase = 'running';
    // The pin goes before the commit, which then frees the old blocks at once.
    if (task.writes) this.link.plans.drop(task.key);
    task.counted = true;
    this.link.load++;
    this.runningBytes += task.work.bytes;
    task.work.run(task).then(
      (value) => this.end(task, undefined, value),
      (error: unknown) => this.end(task, (error ?? new Error('the source failed')) as Error),
    );
  }

  /** The one way in which a task ends. */
  end(task: Task, error: Error | undefined, value?: unknown): void {
    this.uncount(task);
    if (task.writes && error) this.link.plans.writeFailed(task.key);
    task.phase = 'ended';
    if (task.deadline) this.deadlines.remove(task.deadline);
    task.unlimit?.();
    this.leaveKey(task);
    if (task.epoch) this.barriers.endWrite(task.epoch);
    this.unfinished.delete(task.serial);
    this.meter(task, error);
    task.settle(error, value);
    if (this.unfinished.size === 0) this.onIdle?.();
  }

  private meter({ work, submittedMs, missed, movedBytes }: Task, error: Error | undefined): void {
    const { session, clock } = this.link;
    const [operation, elapsedMs] = [work.operation ?? 'other', clock.nowMs() - submittedMs];
    if (error === undefined) {
      session.meter.record(operation, missed ? 'NOT_FOUND' : 'OK', elapsedMs, movedBytes);
    } else {
      const code = error instanceof TorteError ? error.code : 'CANCELED';
      session.meter.record(operation, code, elapsedMs, 0);
    }
  }
}
