// An application: the real link, scheduler and operations, given random tasks, all of which go into
// the history.

import { Link } from '../../packages/client/link';
import { delWork, existsWork, getIntoWork } from '../../packages/client/operations';
import { openStream } from '../../packages/client/read/get-stream';
import { Scheduler, type Work } from '../../packages/client/tasks/scheduler';
import { syncWork } from '../../packages/client/write/sync';
import type {
  GetIntoOptions,
  PutOptions,
  PutStreamOptions,
  ReplicateConfig,
} from '../../packages/client/types';
import { putStreamWork, putWork, replicateWork } from '../../packages/client/write/writes';
import { MAX_SHARD_BYTES as PART_BYTES } from '../../packages/protocol/limits';
import { TorteError } from '../../packages/runtime/errors';
import type { Task } from './checks/tasks';
import { SimulatedEngine } from './model/engine';
import { dialFrom, masterCalls } from './model/grpc';
import { fill, PAGE_BYTES, SCRIBBLED, SPAN_BYTES, tagOf, tagsIn } from './model/memory';
import type { OperationKind } from './shape';
import { consume, sourceOf, type Pace } from './streams';
import type { Testbed } from './testbed';
import { Process } from './world';

const TIMEOUT_MS = 8000;

export class ClientNode {
  process!: Process;
  unfinished = 0;
  private engine!: SimulatedEngine;
  private link!: Link;
  private usual?: Required<ReplicateConfig>;
  private scheduler!: Scheduler;
  private lastPutMs = 0;

  constructor(
    private readonly testbed: Testbed,
    readonly name: string,
    private readonly host: string,
    private readonly allClients: readonly ClientNode[],
  ) {}

  start(): void {
    const { testbed, host } = this;
    const clock = (this.process = new Process(testbed.world, this.name, host));
    const engine = (this.engine = new SimulatedEngine(testbed, clock));
    const [addresses, dial] = [testbed.masterAddresses, dialFrom(testbed, clock)];
    this.link = new Link({ addresses, dial, clock, engine, host, zone: '', timeoutMs: TIMEOUT_MS });
    this.scheduler = new Scheduler(this.link);
    this.unfinished = 0;
    this.link.session.open();
  }

  freeze(durationMs: number): void {
    this.process.freeze(durationMs);
  }

  crash(losesPower: boolean): void {
    this.process.exit(losesPower);
  }

  close(): void {
    this.link.session.close();
    this.process.exit();
  }

  submit(kind: OperationKind, key: string): void {
    const { world, shape } = this.testbed;
    const { random } = world;
    const streams = random.chance(shape.streamShare);
    if (kind === 'put') void (streams ? this.putStream(key, this.pace()) : this.put(key));
    if (kind === 'del') void this.del(key);
    if (kind === 'replicate') void this.replicate(key);
    if (kind === 'sync') void this.sync(random.chance(0.3), random.chance(0.3));
    if (kind !== 'get') return;
    const options = this.getOptions(key);
    void (streams ? this.getStream(key, this.pace(), options) : this.get(key, options));
  }

  get(key: string, options: GetIntoOptions = {}): Promise<Task> {
    const { history, memory, shape } = this.testbed;
    const length = shape.largestBytes;
    const task = history.begin(this.process, 'get', key, { ...options, length });
    const buffer = memory.allocate(length);
    return this.run(task, getIntoWork(this.link, key, buffer, options), buffer, (read) =>
      history.got(task, read && { ...read, tags: tagsIn(buffer.subarray(0, read.bytesRead)) }),
    );
  }

  /** Resolves when the reader has had all, or has given up. A missing key is no error. */
  getStream(key: string, pace: Pace = {}, options: GetIntoOptions = {}): Promise<Task> {
    const { history, world } = this.testbed;
    const task = history.begin(this.process, 'get', key, options);
    world.note(this.name, `#${task.id} is a stream ${JSON.stringify(pace)}`);
    const stream = openStream(this.link, this.scheduler, key, options);
    this.unfinished++;
    return new Promise((resolve) =>
      consume(this.process, stream, pace, (read, error) => {
        this.unfinished--;
        if (error && !(error instanceof TorteError)) return world.crash(error);
        if (read) world.reach(error ? 'a stream was read in part' : 'a stream was read to its end');
        history.got(task, read, !read && error?.code === 'NOT_FOUND' ? undefined : error);
        resolve(task);
      }),
    );
  }

  del(key: string): Promise<Task> {
    const { history } = this.testbed;
    const options = this.condition(key);
    const task = history.begin(this.process, 'del', key, options);
    const work = delWork(this.link, key, options);
    return this.run(task, work, undefined, (version) => history.deleted(task, version));
  }

  sync(cluster: boolean, flush: boolean): Promise<Task> {
    const { testbed, process, link } = this;
    const options = { cluster, flush };
    const task = testbed.history.begin(process, 'sync', '', options);
    const work = syncWork(link, masterCalls(testbed, process, link.session), options);
    return this.run(task, work, undefined, () => testbed.history.synced(task));
  }

  /** It is no part of the history. */
  exists(key: string): Promise<boolean | Error> {
    return new Promise((resolve) =>
      this.scheduler.submit(existsWork(this.link, [key], key), {}, (error, found) => {
        this.testbed.world.note(this.name, `exists ${key} -> ${String(error ?? found)}`);
        resolve(error ?? found?.[0] === true);
      }),
    );
  }

  put(key: string, size = this.size(), options = this.putOptions(key)): Promise<Task> {
    const { history, memory } = this.testbed;
    const task = history.begin(this.process, 'put', key, options, size);
    const buffer = fill(memory.allocate(size), (at) => tagOf(task.id, at));
    const work = putWork(this.link, key, buffer, options);
    return this.run(task, work, buffer, ({ version }) => this.written(task, version));
  }

  /** Half of all streams say how long they will be. */
  putStream(
    key: string,
    pace: Pace = {},
    size = this.streamSize(),
    given: PutStreamOptions = this.putOptions(key),
  ): Promise<Task> {
    const { history, world } = this.testbed;
    const expectedBytes = world.random.chance(0.5) ? size : undefined;
    const options = { expectedBytes, ...given };
    const task = history.begin(this.process, 'put', key, options, size);
    world.note(this.name, `#${task.id} is a stream ${JSON.stringify(pace)}`);
    const work = putStreamWork(this.link, key, sourceOf(this.process, task, pace), options);
    return this.run(task, work, undefined, ({ version }) => {
      world.reach(`a stream of ${size > PART_BYTES ? 'several parts' : 'one part'} was put`);
      this.written(task, version);
    });
  }

  private written(put: Task, version: number): void {
    const { history, network, world } = this.testbed;
    history.put(put, version);
    this.lastPutMs = put.endedMs - put.beganMs;
    // The newest version is the one of which the least is settled.
    const reader = world.random.pick(this.allClients);
    if (network.stormy && world.random.chance(0.25))
      reader.process.wake(0, () => reader.submit('get', put.key));
  }

  /** A second read may use a cached plan, and one after a failed put must still come after it. */
  private followUp({ kind, key, state }: Task): void {
    const { random } = this.testbed.world;
    const next = (then: OperationKind, chance: number): void => {
      if (random.chance(chance)) this.process.wake(0, () => this.submit(then, key));
    };
    if (kind === 'get') next('get', 0.15);
    if (kind === 'put' && state === 'unknown') next('get', 0.7);
    if (kind === 'put' && state === 'done') next('sync', 0.04);
  }

  private size(): number {
    const { shape, world } = this.testbed;
    if (shape.steady || world.random.chance(0.5)) return shape.largestBytes;
    return world.random.integer(1, shape.largestBytes / PAGE_BYTES) * PAGE_BYTES - 100;
  }

  /** The fifth part is the first to use the memory of an earlier one. */
  private streamSize(): number {
    const { shape, world } = this.testbed;
    if (!shape.longStreams) return this.size();
    const wholeParts = world.random.pick([1, 1, 1, 1, 2, 4]);
    return wholeParts * PART_BYTES + (world.random.chance(0.2) ? 0 : this.size());
  }

  private pace(): Pace {
    const { random } = this.testbed.world;
    const pauseMs = random.chance(0.5) ? random.spread(1, 1500) : 0;
    return { pauseMs, givesUp: random.chance(0.15) };
  }

  private putOptions(key: string): PutOptions {
    const { shape, world } = this.testbed;
    const { random } = world;
    return {
      ...(shape.steady ? (this.usual ??= this.config()) : this.config()),
      ...this.condition(key),
      ...(shape.usesTtl && random.chance(0.3) && { ttlMs: random.integer(50, 5000) }),
      ...(random.chance(0.1) && { evictable: false }),
    };
  }

  /** A `minVersion` is the last version written or the next, on either side of the boundary. */
  private getOptions(key: string): GetIntoOptions {
    const { history, world } = this.testbed;
    const { random } = world;
    return {
      ...(random.chance(0.1) && { offset: SPAN_BYTES }),
      ...(random.chance(0.1) && { allowStale: true }),
      ...(random.chance(0.2) && { minVersion: history.lastVersionOf(key) + random.integer(0, 1) }),
    };
  }

  private replicate(key: string): Promise<Task> {
    const { history } = this.testbed;
    const options = this.config();
    const task = history.begin(this.process, 'replicate', key, options);
    const work = replicateWork(this.link, key, options);
    return this.run(task, work, undefined, ({ version }) => history.replicated(task, version));
  }

  private config(): Required<ReplicateConfig> {
    const { shape, world } = this.testbed;
    const { random } = world;
    const flush = random.pick(shape.flushModes);
    const disks = shape.providers.filter(({ ssdBytes }) => ssdBytes > 0).length;
    const nvmeofReplicas = random.integer(0, Math.min(disks, shape.mostReplicas, 2));
    const mayHaveNone = (nvmeofReplicas > 0 || flush !== 'none') && random.chance(0.2);
    const most = Math.min(shape.mostReplicas, shape.providers.length);
    return { dramReplicas: mayHaveNone ? 0 : random.integer(1, most), nvmeofReplicas, flush };
  }

  private condition(key: string): { ifVersion?: number } {
    const { history, world, network } = this.testbed;
    return network.stormy && world.random.chance(0.1)
      ? { ifVersion: history.lastVersionOf(key) }
      : {};
  }

  private run<T>(
    task: Task,
    work: Work<T>,
    buffer: Buffer | undefined,
    completed: (value: T) => void,
  ): Promise<Task> {
    const { world, history, network, shape } = this.testbed;
    const { random } = world;
    const impatient = network.stormy && random.chance(shape.impatience);
    // Giving up just before the usual end leaves a commit on its way.
    const late = task.kind === 'put' && this.lastPutMs > 0 && random.chance(0.5);
    const patienceMs = late ? this.lastPutMs * random.between(0.7, 1) : random.spread(1, 300);
    const cancels = impatient && random.chance(0.5);
    this.unfinished++;
    return new Promise((resolve) => {
      const options = impatient && !cancels ? { timeoutMs: Math.ceil(patienceMs) } : {};
      const running = this.scheduler.submit(work, options, (error, value) => {
        this.unfinished--;
        if (buffer && this.engine.isUsing(buffer))
          world.fail(
            "9: the buffers are the caller's",
            `the engine still has those of task ${task.id}`,
          );
        if (!error) completed(value as T);
        else if (error instanceof TorteError) history.failed(task, error);
        else world.crash(error);
        if (buffer) fill(buffer, () => SCRIBBLED);
        if (network.stormy) this.followUp(task);
        resolve(task);
      });
      if (cancels)
        this.process.wake(patienceMs, () => running.stop(new TorteError('CANCELED', 'canceled')));
    });
  }
}
