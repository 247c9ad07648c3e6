// An application: one of the two real clients, given random tasks, all of which go into the history.

import type {
  GetIntoOptions,
  PutOptions,
  PutStreamOptions,
  ReplicateConfig,
} from '../../packages/client/types';
import { MAX_SHARD_BYTES as PART_BYTES } from '../../packages/protocol/limits';
import { TorteError } from '../../packages/runtime/errors';
import type { Task } from './checks/tasks';
import type { Driver, Started } from './drivers/driver';
import { nativeDriver } from './drivers/native';
import { typescriptDriver } from './drivers/typescript';
import { SimulatedEngine } from './model/engine';
import { fill, PAGE_BYTES, SCRIBBLED, SPAN_BYTES, tagOf, tagsIn } from './model/memory';
import type { ClientKind, OperationKind } from './shape';
import type { Pace } from './streams';
import type { Testbed } from './testbed';
import { Process } from './world';

interface Limit {
  timeoutMs?: number;
}

const DRIVERS = { typescript: typescriptDriver, native: nativeDriver };
const LARGEST_BATCH = 5;

export class ClientNode {
  process!: Process;
  unfinished = 0;
  /** From the call of `close` until it starts again. */
  closing = false;
  private engine!: SimulatedEngine;
  private driver!: Driver;
  private usual?: Required<ReplicateConfig>;
  private lastPutMs = 0;

  constructor(
    private readonly testbed: Testbed,
    readonly name: string,
    private readonly host: string,
    private readonly kind: ClientKind,
    private readonly allClients: readonly ClientNode[],
  ) {}

  start(): void {
    const { testbed } = this;
    this.process = new Process(testbed.world, this.name, this.host);
    this.engine = new SimulatedEngine(testbed, this.process);
    this.driver = DRIVERS[this.kind](testbed, this.process, this.engine);
    this.unfinished = 0;
    this.closing = false;
    testbed.world.reach(`a ${this.kind} client started`);
  }

  freeze(durationMs: number): void {
    this.process.freeze(durationMs);
  }

  crash(losesPower: boolean): void {
    this.process.exit(losesPower);
  }

  /** Never resolves if the process crashes first. */
  async close(): Promise<void> {
    const { process, driver } = this;
    this.closing = true;
    await new Promise<void>((resolve) => process.wake(0, resolve));
    await driver.close();
    await new Promise<void>((resolve) => process.wake(0, resolve));
    process.exit();
  }

  submit(kind: OperationKind, key: string): void {
    const { world, shape } = this.testbed;
    const { random } = world;
    const streams = random.chance(shape.streamShare);
    // A batch may name a key twice.
    const others = random.chance(shape.batchShare) ? random.integer(1, LARGEST_BATCH - 1) : 0;
    const keys = [key, ...Array.from({ length: others }, () => random.pick(this.testbed.keys))];
    // An exists of several keys takes no turn on them, so its plans arrive while the put runs.
    if (kind === 'put' && random.chance(0.3)) void this.whichExist([key, ...keys]);
    if (kind === 'put') void (streams ? this.putStream(key, this.pace()) : this.putAll(keys));
    if (kind === 'del') void this.delAll(keys);
    if (kind === 'replicate') void this.replicate(key);
    if (kind === 'sync') void this.sync(random.chance(0.3), random.chance(0.3));
    if (kind !== 'get') return;
    const options = this.getOptions(key);
    const length = random.chance(0.1) ? SPAN_BYTES : shape.largestBytes;
    const get = () => this.getAll(keys, options, length);
    if (streams) void this.getStream(key, this.pace(), options);
    else if (random.chance(0.3)) void this.whichExist(keys).then(get);
    else void get();
  }

  get(key: string): Promise<Task> {
    return this.getAll([key], {}, this.testbed.shape.largestBytes)[0];
  }

  /** Resolves when the reader has had all, or has given up. A missing key is no error. */
  getStream(key: string, pace: Pace = {}, options: GetIntoOptions = {}): Promise<Task> {
    const { history, world } = this.testbed;
    const task = history.begin(this.process, 'get', key, options);
    world.note(this.name, `#${task.id} is a stream ${JSON.stringify(pace)}`);
    this.unfinished++;
    return new Promise((resolve) =>
      this.driver.getStream(key, pace, options, (read, error) => {
        this.unfinished--;
        if (error && !(error instanceof TorteError)) return world.crash(error);
        if (read) world.reach(error ? 'a stream was read in part' : 'a stream was read to its end');
        history.got(task, read, !read && error?.code === 'NOT_FOUND' ? undefined : error);
        resolve(task);
      }),
    );
  }

  del(key: string): Promise<Task> {
    return this.delAll([key])[0];
  }

  sync(cluster: boolean, flush: boolean): Promise<Task> {
    const { history } = this.testbed;
    const options = { cluster: cluster && this.driver.syncsCluster, flush };
    const task = history.begin(this.process, 'sync', '', options);
    const start = (limit: Limit) => this.driver.sync({ ...options, ...limit });
    return this.run([task], [], start, () => history.synced(task))[0];
  }

  async exists(key: string): Promise<boolean | Error> {
    const found = await this.whichExist([key]);
    return found instanceof Error ? found : found[0];
  }

  put(key: string, size = this.size(), options = this.putOptions(key)): Promise<Task> {
    return this.putAll([key], [size], options)[0];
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
    const start = (limit: Limit) => this.driver.putStream(task, pace, { ...options, ...limit });
    return this.run([task], [], start, (_, version) => {
      world.reach(`a stream of ${size > PART_BYTES ? 'several parts' : 'one part'} was put`);
      this.written(task, version);
    })[0];
  }

  private getAll(keys: string[], options: GetIntoOptions, length: number): Promise<Task>[] {
    const { history, memory } = this.testbed;
    const tasks = keys.map((key) =>
      history.begin(this.process, 'get', key, { ...options, length }),
    );
    const items = keys.map((key) => ({ key, buffer: memory.allocate(length) }));
    const start = (limit: Limit) => this.driver.get(items, { ...options, ...limit });
    return this.run(tasks, items, start, (at, read) => {
      const tags = tagsIn(items[at].buffer.subarray(0, read?.bytesRead));
      history.got(tasks[at], read && { ...read, tags });
    });
  }

  private putAll(
    keys: string[],
    sizes = keys.map(() => this.size()),
    options = this.putOptions(keys[0]),
  ): Promise<Task>[] {
    const { history, memory } = this.testbed;
    const tasks = keys.map((key, at) =>
      history.begin(this.process, 'put', key, options, sizes[at]),
    );
    const items = tasks.map(({ id, key, size }) => {
      return { key, buffer: fill(memory.allocate(size), (offset) => tagOf(id, offset)) };
    });
    const start = (limit: Limit) => this.driver.put(items, { ...options, ...limit });
    return this.run(tasks, items, start, (at, version) => this.written(tasks[at], version));
  }

  private delAll(keys: string[]): Promise<Task>[] {
    const { history } = this.testbed;
    const options = this.condition(keys[0]);
    const tasks = keys.map((key) => history.begin(this.process, 'del', key, options));
    const start = (limit: Limit) => this.driver.del(keys, { ...options, ...limit });
    return this.run(tasks, [], start, (at, version) => history.deleted(tasks[at], version));
  }

  /** It is no part of the history. */
  private async whichExist(keys: string[]): Promise<boolean[] | Error> {
    this.unfinished++;
    const found = await this.driver.exists(keys).catch((error: unknown) => error as Error);
    this.unfinished--;
    this.testbed.world.note(this.name, `exists ${keys.join()} -> ${String(found)}`);
    return found;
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
    const start = (limit: Limit) => this.driver.replicate(key, { ...options, ...limit });
    return this.run([task], [], start, (_, version) => history.replicated(task, version))[0];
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

  /** The tasks are one call. `items` has their buffers, if they have any. */
  private run<T>(
    tasks: Task[],
    items: { buffer: Buffer }[],
    start: (limit: Limit) => Started<T>,
    completed: (at: number, value: T) => void,
  ): Promise<Task>[] {
    const { world, history, network, shape } = this.testbed;
    const { random } = world;
    const impatient = network.stormy && random.chance(shape.impatience);
    // Giving up just before the usual end leaves a commit on its way.
    const late = tasks[0].kind === 'put' && this.lastPutMs > 0 && random.chance(0.5);
    const patienceMs = late ? this.lastPutMs * random.between(0.7, 1) : random.spread(1, 300);
    const cancels = impatient && random.chance(0.5);
    const started = start(impatient && !cancels ? { timeoutMs: Math.ceil(patienceMs) } : {});
    if (cancels) this.process.wake(patienceMs, () => started.cancel());
    if (tasks.length > 1) world.reach(`a ${this.kind} client ran a batch`);
    this.unfinished += tasks.length;
    return tasks.map((task, at) => {
      const buffer = items.at(at)?.buffer;
      const ended = (record: () => void): Task => {
        this.unfinished--;
        if (buffer && this.engine.isUsing(buffer))
          world.fail(
            "9: the buffers are the caller's",
            `the engine still has those of task ${task.id}`,
          );
        record();
        if (buffer) fill(buffer, () => SCRIBBLED);
        if (network.stormy) this.followUp(task);
        return task;
      };
      const failed = (error: unknown): void =>
        error instanceof TorteError ? history.failed(task, error) : world.crash(error);
      return started.ends[at].then(
        (value) => ended(() => completed(at, value)),
        (error: unknown) => ended(() => failed(error)),
      );
    });
  }
}
