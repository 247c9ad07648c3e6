// What applications asked and were told, held against the guarantees as each task ends.

import { TransientError, type TorteError } from '../../../packages/runtime/errors';
import { putOf, SPAN_BYTES, tagOf } from '../model/memory';
import type { OperationKind, Shape } from '../shape';
import type { Process, World } from '../world';
import type { Custody } from './custody';
import { DONE, laterGets, ORDER, precedes, writesTo, type Read, type Task } from './tasks';

const ATOMIC = '1: atomic';
const RISING = '2: versions only rise';
const REFUSALS = ['CONFLICT', 'FULL', 'NOT_ENOUGH_PROVIDERS', 'INVALID', 'UNSUPPORTED'];

export class History {
  private readonly syncedMs = new Map<Process | 'everybody', number>();
  private readonly putsByVersion = new Map<number, Task>();
  private lastId = 0;
  private highestVersion = 0;
  /** All that ended before this is on stable storage. */
  private durableMs = 0;

  constructor(
    private readonly world: World,
    private readonly shape: Shape,
    private readonly tasks: Task[],
    private readonly custody: Custody,
  ) {}

  begin(
    client: Process,
    kind: OperationKind,
    key: string,
    options: Task['options'],
    size = 0,
  ): Task {
    const { world, shape } = this;
    const horizonMs = Math.max(
      world.nowMs - shape.settings.leaseMs,
      this.syncedMs.get(client) ?? 0,
      this.syncedMs.get('everybody') ?? 0,
    );
    const id = ++this.lastId;
    world.note(client.name, `#${id} ${kind} ${key} ${size || ''} ${JSON.stringify(options)}`);
    return (this.tasks[id] = {
      id,
      kind,
      client,
      key,
      options,
      size,
      beganMs: world.nowMs,
      beganWallMs: world.wallMs,
      versionBefore: this.highestVersion,
      horizonMs,
      endedMs: Infinity,
      state: 'running',
      version: 0,
      undoable: false,
    });
  }

  lastVersionOf(key: string): number {
    return writesTo(this.tasks, key).findLast(({ state }) => state === 'done')?.version ?? 0;
  }

  powerCut(safeBeforeMs: number): void {
    this.tasks.forEach((task) => {
      const flushed = task.state === 'done' && !task.error && task.options.flush === 'eager';
      if (task.endedMs >= Math.max(safeBeforeMs, this.durableMs) && !flushed) task.undoable = true;
    });
  }

  failed(task: Task, error: TorteError): void {
    const { world } = this;
    task.error = error;
    world.reach(`${task.kind} failed: ${error.code}`);
    const outcome = `${error.code}: ${error.message}`;
    if (task.kind === 'put' && error.version) {
      this.end(task, 'done', outcome);
      return this.learnVersion(task, error.version);
    }
    const refused = error instanceof TransientError || REFUSALS.includes(error.code);
    this.end(task, refused ? 'refused' : 'unknown', outcome);
    if (task.kind === 'put' && refused && task.version > 0 && !task.undoable)
      world.fail(ATOMIC, `put ${task.id} was refused, and yet it has been read`);
    if (error.code === 'VERSION_NOT_READY') this.checkNotReady(task, error.version ?? 0);
    if (
      error.code === 'CORRUPT' &&
      !world.paths['fault: flip a block'] &&
      !(world.paths['a disk refused a read'] && error.message.includes(': io)')) &&
      !world.paths['a delayed DELETE removed a newer version']
    )
      world.fail(
        '5: never wrong bytes',
        `${task.kind} ${task.id} found damage where there is none: ${error.message}`,
      );
  }

  put(task: Task, version: number): void {
    this.end(task, 'done', `version ${version}`);
    this.learnVersion(task, version);
    if (task.options.flush === 'eager') this.checkFlushed(task, task.key, version);
  }

  deleted(task: Task, version: number): void {
    this.end(task, 'done', version ? `version ${version}` : 'missing');
    task.version = version;
  }

  replicated(task: Task, version: number): void {
    const { custody, world } = this;
    const { dramReplicas = 0, nvmeofReplicas = 0, flush } = task.options;
    this.end(task, 'done', `version ${version}`);
    if (!custody.hadCopies(task.key, version, [dramReplicas, nvmeofReplicas], task.beganMs))
      world.fail(DONE, `replicate ${task.id} completed without its copies`);
    if (flush === 'eager') this.checkFlushed(task, task.key, version);
  }

  synced(task: Task): void {
    const { custody } = this;
    this.end(task, 'done', 'synced');
    const who = task.options.cluster ? 'everybody' : task.client;
    this.syncedMs.set(who, Math.max(this.syncedMs.get(who) ?? 0, task.beganMs));
    this.durableMs = Math.max(this.durableMs, task.beganMs);
    for (const put of custody.unsyncedPuts.values())
      if (put.state === 'done' && !put.undoable && precedes(put, task))
        this.world.fail(
          DONE,
          `sync ${task.id} completed before put ${put.id} was on stable storage`,
        );
    if (!task.options.flush) return;
    this.tasks.forEach((put) => {
      const owed = put.kind === 'put' && put.state === 'done' && put.options.flush !== 'none';
      if (!owed || put.undoable || !precedes(put, task)) return;
      if (!custody.mayBeMissing(put.key, put.version, task.beganMs))
        this.checkFlushed(task, put.key, put.version);
    });
  }

  /** With `error`, it is a stream that ended early, and what it gave until then must be right. */
  got(get: Task, read: Read | null, error?: TorteError): void {
    const { world, custody, shape } = this;
    const { key, id } = get;
    const { offset = 0, length = Infinity, minVersion = 0, allowStale } = get.options;
    const put = read?.tags.length
      ? this.tasks[putOf(read.tags[0])]
      : read && custody.putAt(key, read.version);
    if (error) this.failed(get, error);
    else this.end(get, 'done', read ? `version ${read.version}, from #${put?.id}` : 'missing');
    if (error && !read?.bytesRead) return;
    if ((read?.version ?? 0) < minVersion)
      world.fail(ORDER, `get ${id} gave version ${read?.version ?? 0}, below its minVersion`);
    const owed = this.owedTo(get);
    const sinceMs = get.beganMs - shape.settings.leaseMs;
    if (!read) {
      const missed = owed.find(
        ({ kind, version }) => kind === 'put' && !custody.mayBeMissing(key, version, sinceMs),
      );
      if (missed)
        world.fail(ORDER, `get ${id} found nothing, though nothing undid put ${missed.id}`);
      return;
    }
    const wanted = Math.min(length, read.size - offset);
    const whole =
      put?.key === key &&
      put.size === read.size &&
      (error ? read.bytesRead <= wanted : read.bytesRead === wanted);
    if (!whole || read.tags.some((tag, at) => tag !== tagOf(put.id, offset + at * SPAN_BYTES)))
      return world.fail(ATOMIC, `get ${id} gave ${read.tags.join()}, which no put of ${key} wrote`);
    if (put.state === 'refused' && !put.undoable)
      world.fail(ATOMIC, `get ${id} read put ${put.id}, which was refused`);
    if (precedes(get, put)) world.fail(ORDER, `get ${id} read put ${put.id}, which came after it`);
    get.version = read.version;
    this.learnVersion(put, read.version);
    const current = custody.current(key);
    if (current && current.version > read.version)
      world.reach('a get read a version that has been replaced');
    const newer = owed.findLast(
      (write) =>
        precedes(put, write) ||
        write.version > read.version ||
        (write.kind === 'del' && write.version === read.version),
    );
    if (!newer) return;
    if (allowStale && custody.mayBeMissing(key, read.version, sinceMs))
      world.reach('allowStale read an older version');
    else world.fail(ORDER, `get ${id} read put ${put.id} after ${newer.kind} ${newer.id}`);
  }

  /** The writes that a get must see. They include its client's puts that failed and yet were read. */
  private owedTo(get: Task): Task[] {
    return writesTo(this.tasks, get.key).filter(
      (write) =>
        !write.undoable &&
        (write.client === get.client
          ? write.id < get.id && (write.state === 'done' || write.version > 0)
          : write.state === 'done' && write.endedMs < get.horizonMs),
    );
  }

  /** `newest` is the version that the refusal names, or -1 for a missing key. */
  private checkNotReady(get: Task, newest: number): void {
    const { minVersion = 0 } = get.options;
    if (Math.max(0, newest) >= minVersion)
      this.world.fail(ORDER, `get ${get.id} was refused ${newest}, which meets its minVersion`);
  }

  private checkFlushed(task: Task, key: string, version: number): void {
    if (this.custody.hasFlushed(key, version)) return;
    this.world.fail(
      DONE,
      `${task.kind} ${task.id} completed before version ${version} of ${key} was flushed`,
    );
  }

  private learnVersion(put: Task, version: number): void {
    const { world } = this;
    const other = this.putsByVersion.get(version) ?? put;
    if (other !== put)
      world.fail(RISING, `puts ${other.id} and ${put.id} both have version ${version}`);
    if (version <= put.versionBefore)
      world.fail(RISING, `put ${put.id} has ${version}, after ${put.versionBefore}`);
    if (put.version > 0 && put.version !== version && !put.undoable)
      world.fail(ATOMIC, `put ${put.id} has both versions ${put.version} and ${version}`);
    const stale = laterGets(this.tasks, put).find(
      (get) => get.version > 0 && get.version < version && !get.options.allowStale,
    );
    if (stale && !put.undoable) world.fail(ORDER, `get ${stale.id} did not see put ${put.id}`);
    this.putsByVersion.set(version, put);
    put.version = version;
    this.highestVersion = Math.max(this.highestVersion, version);
  }

  private end(task: Task, state: Task['state'], outcome: string): void {
    const { world } = this;
    task.state = state;
    task.endedMs = world.nowMs;
    if (state === 'done') world.reach(`${task.kind} completed`);
    world.note(task.client.name, `#${task.id} ${task.kind} ${task.key} -> ${outcome}`);
  }
}
