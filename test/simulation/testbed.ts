// All that the simulated Masters, providers and clients run on: the models of the network, memory,
// etcd and the backing store, and the checks that watch them.

import type { GrpcService } from '../../packages/protocol/grpc/server';
import type { Leader } from '../../services/master/leader';
import { Custody } from './checks/custody';
import { History } from './checks/history';
import { Reuse } from './checks/reuse';
import type { Task } from './checks/tasks';
import { SimulatedBacking } from './model/backing';
import { BackingContents } from './model/backing-contents';
import type { DataServer } from './model/data-server';
import { SimulatedEtcd } from './model/etcd';
import { Memory } from './model/memory';
import { Network } from './model/network';
import { SimulatedTokens } from './model/tokens';
import type { Shape } from './shape';
import type { Process, World } from './world';

export interface Endpoint {
  process: Process;
  service: GrpcService;
  /** Of a Master. Throws unless it leads. */
  leader?: () => Leader;
}

export const numbered = (prefix: string, length: number): string[] =>
  Array.from({ length }, (_, n) => `${prefix}${n}`);

export abstract class Testbed {
  readonly network: Network;
  readonly memory = new Memory();
  readonly endpoints = new Map<string, Endpoint>();
  readonly dataServers = new Map<string, DataServer>();
  readonly etcd: SimulatedEtcd;
  readonly backed = new BackingContents();
  readonly backing: SimulatedBacking;
  readonly tokens: SimulatedTokens;
  readonly history: History;
  readonly custody: Custody;
  readonly reuse: Reuse;
  readonly keys: string[];
  lastConnectionId = 0;

  constructor(
    readonly world: World,
    readonly shape: Shape,
  ) {
    const { memory, backed } = this;
    // By id, which counts from 1.
    const tasks: Task[] = [];
    this.keys = numbered('key', shape.keys);
    this.custody = new Custody(world, shape, this.keys, tasks, memory, backed);
    this.history = new History(world, shape, tasks, this.custody);
    this.reuse = new Reuse(world, (batchId) => this.leaderAwaitsBatch(batchId));
    this.network = new Network(world, shape);
    this.etcd = new SimulatedEtcd(world, this.network);
    this.backing = new SimulatedBacking(world, this.network, memory, backed, this.custody);
    this.tokens = new SimulatedTokens(world);
  }

  abstract get masterAddresses(): string[];

  protected abstract leaderAwaitsBatch(batchId: number): boolean;
}
