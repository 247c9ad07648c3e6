// One seed: a cluster, a storm of tasks and faults, and the calm after it.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { checkCalm } from './checks/calm';
import { Custody } from './checks/custody';
import { History } from './checks/history';
import { Reuse } from './checks/reuse';
import { ClientNode } from './client';
import { strike } from './faults';
import { MasterNode } from './master';
import { SimulatedBacking } from './model/backing';
import type { DataServer } from './model/data-server';
import { SimulatedEtcd } from './model/etcd';
import type { Endpoint } from './model/grpc';
import { Memory } from './model/memory';
import { Network } from './model/network';
import { SimulatedTokens } from './model/tokens';
import { ProviderNode } from './provider';
import { drawShape, type Shape } from './shape';
import { World, type Tracing, type Violation } from './world';

export interface Outcome {
  seed: number;
  digest: number;
  events: number;
  paths: Record<string, number>;
  violation?: Violation;
}

const WARM_UP_MS = 300;
/** Moments at which a fault has much to upset, and the chance that one follows at once. */
const CUES: Record<string, number | undefined> = {
  'put completed': 0.05,
  'get completed': 0.03,
  'del completed': 0.05,
  'an eager put was committed': 0.15,
  'a change to the backing store was begun': 0.1,
  'a provider was given a batch': 0.1,
  'a get used a kept plan': 0.1,
  'a kept plan was revoked': 0.1,
  'a put used space granted ahead': 0.05,
  'a Master took over a running cluster': 0.3,
  'a lease ran out': 0.2,
  'a connection was fenced': 0.05,
  'log: took a snapshot': 0.03,
};

export class Simulation {
  readonly shape: Shape;
  readonly network: Network;
  readonly memory = new Memory();
  readonly endpoints = new Map<string, Endpoint>();
  readonly dataServers = new Map<string, DataServer>();
  readonly etcd: SimulatedEtcd;
  readonly backing: SimulatedBacking;
  readonly tokens: SimulatedTokens;
  readonly history = new History(this);
  readonly custody = new Custody(this);
  readonly reuse = new Reuse(this);
  readonly masters: MasterNode[];
  readonly providers: ProviderNode[];
  readonly clients: ClientNode[];
  readonly keys: string[];
  lastConnectionId = 0;

  constructor(
    readonly world: World,
    shape = drawShape(world.random),
  ) {
    this.shape = shape;
    const names = (prefix: string, length: number): string[] =>
      Array.from({ length }, (_, n) => `${prefix}${n}`);
    this.network = new Network(world, shape);
    this.etcd = new SimulatedEtcd(world, this.network);
    this.backing = new SimulatedBacking(this);
    this.tokens = new SimulatedTokens(world);
    this.keys = names('key', shape.keys);
    this.masters = names('master', shape.masters).map((name) => new MasterNode(this, name));
    this.providers = shape.providers.map(
      (lending, n) => new ProviderNode(this, `provider${n}`, lending),
    );
    this.clients = names('client', shape.clients).map(
      (name) =>
        new ClientNode(
          this,
          name,
          shape.sharesHosts ? world.random.pick(this.providers).name : name,
        ),
    );
  }

  get masterAddresses(): string[] {
    return this.masters.map(({ address }) => address);
  }

  async start(): Promise<void> {
    const { world } = this;
    world.note('shape', JSON.stringify(this.shape));
    for (const node of [...this.masters, ...this.providers, ...this.clients]) node.start();
    await world.sleep(WARM_UP_MS);
  }

  async play(): Promise<void> {
    await this.start();
    await this.storm();
    this.world.note('calm', 'the faults have stopped');
    await checkCalm(this);
  }

  /** Tasks come in bursts, and most faults strike in the middle of one. */
  private async storm(): Promise<void> {
    const { world, shape, network } = this;
    const { random } = world;
    const bursts = Array.from(
      { length: Math.ceil(shape.operations / (shape.steady ? 45 : 6)) },
      () => ({
        atMs: random.between(0, shape.stormMs),
        lengthMs: random.spread(shape.steady ? 50 : 2, 300),
        key: random.pick(this.keys),
      }),
    );
    for (let n = 0; n < shape.operations; n++) {
      const { atMs, lengthMs, key } = random.pick(bursts);
      const [client, kind] = [random.pick(this.clients), random.pick(shape.mix)];
      const submit = (): void =>
        client.submit(kind, random.chance(0.5) ? key : random.pick(this.keys));
      world.after(atMs + random.between(0, lengthMs), () => client.process.wake(0, submit));
    }
    let overMs = 0;
    const strikeIn = (delayMs: number): void =>
      void world.after(delayMs, () => {
        if (network.stormy) overMs = Math.max(overMs, world.nowMs + strike(this));
      });
    let cuesLeft = shape.faultCount;
    world.onReach = (path) => {
      if (cuesLeft === 0 || !random.chance(CUES[path] ?? 0)) return;
      cuesLeft--;
      strikeIn(random.spread(0.1, 30));
    };
    for (let n = 0; n < shape.faultCount / 2; n++) {
      const { atMs, lengthMs } = random.pick(bursts);
      const delayMs = random.chance(0.7)
        ? atMs + random.between(0, lengthMs + 20)
        : random.between(0, shape.stormMs);
      strikeIn(delayMs);
    }
    network.stormy = true;
    await world.sleep(shape.stormMs + WARM_UP_MS);
    network.stormy = false;
    await world.sleep(Math.max(0, overMs - world.nowMs) + 1);
  }
}

/** One at a time in a process. */
export async function simulate(seed: number, tracing?: Tracing): Promise<Outcome> {
  const world = new World(seed, tracing);
  const crash = (error: unknown): void => world.crash(error);
  process.on('unhandledRejection', crash);
  await world.run(() => new Simulation(world).play());
  await nextTurn(); // Only now does Node report rejections.
  process.off('unhandledRejection', crash);
  const { digest, events, paths, violation } = world;
  return { seed, digest, events, paths, violation };
}
