// An application: the real link, scheduler and operations, given random tasks, all of which go into
// the history.

import { Link } from '../../packages/client/link';
import { delWork, getIntoWork } from '../../packages/client/operations';
import { Scheduler, type Work } from '../../packages/client/tasks/scheduler';
import { syncWork } from '../../packages/client/write/sync';
import type { ReplicateConfig } from '../../packages/client/types';
import { putWork, replicateWork } from '../../packages/client/write/writes';
import { TorteError } from '../../packages/runtime/errors';
import type { Task } from './checks/tasks';
import { SimulatedEngine } from './model/engine';
import { dialFrom, masterCalls } from './model/grpc';
import { fill, PAGE_BYTES, SCRIBBLED, SPAN_BYTES, tagOf, tagsIn } from './model/memory';
import type { OperationKind } from './shape';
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
    const { random } = this.testbed.world;
    if (kind === 'put') void this.put(key);
    if (kind === 'del') void this.del(key);
    if (kind === 'replicate') void this.replicate(key);
    if (kind === 'sync') void this.sync(random.chance(0.3), random.chance(0.3));
    if (kind !== 'get') return;
    void this.get(key, random.chance(0.1) ? SPAN_BYTES : 0, random.chance(0.1));
  }

  get(key: string, offset = 0, allowStale = false): Promise<Task> {
    const { history, memory, shape } = this.testbed;
    const options = { offset, allowStale };
    const task = history.begin(this.process, 'get', key, options);
    const buffer = memory.allocate(shape.largestBytes);
    return this.run(task, getIntoWork(this.link, key, buffer, options), buffer, (read) =>
      history.got(task, read && { ...read, tags: tagsIn(buffer.subarray(0, read.bytesRead)) }),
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

  put(key: string): Promise<Task> {
    const { history, memory, shape, world } = this.testbed;
    const { random } = world;
    const pages = shape.largestBytes / PAGE_BYTES;

    const size =
      shape.steady || random.chance(0.5)
        ? shape.largestBytes
        : random.integer(1, pages) * PAGE_BYTES - 100;
    const options = {
      ...(shape.steady ? (this.usual ??= this.config()) : this.config()),
      ...this.condition(key),
      ...(shape.usesTtl && random.chance(0.3) && { ttlMs: random.integer(50, 5000) }),
      ...(random.chance(0.1) && { evictable: false }),
    };
    const task = history.begin(this.process, 'put', key, options, size);
    const buffer = fill(memory.allocate(size), (at) => tagOf(task.id, at));
    const work = putWork(this.link, key, buffer, options);
    return this.run(task, work, buffer, ({ version }) => {
      history.put(task, version);
      // The newest version is the one of which the least is settled.
      const reader = random.pick(this.allClients);
      if (this.testbed.network.stormy && random.chance(0.25))
        reader.process.wake(0, () => reader.submit('get', key));
    });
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
    const { world, history, network } = this.testbed;
    const { random } = world;
    const impatient = network.stormy && random.chance(0.12);
    const patienceMs = random.spread(1, 300);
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
        resolve(task);
      });
      if (cancels)
        this.process.wake(patienceMs, () => running.stop(new TorteError('CANCELED', 'canceled')));
    });
  }
}
