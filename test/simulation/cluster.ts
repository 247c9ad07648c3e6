// A simulated cluster: the Masters, providers and clients that a shape asks for, on one testbed.

import { ClientNode } from './client';
import { MasterNode } from './master';
import { ProviderNode } from './provider';
import { drawShape } from './shape';
import { numbered, Testbed } from './testbed';
import type { World } from './world';

export const WARM_UP_MS = 300;

export class SimulatedCluster extends Testbed {
  readonly masters: MasterNode[] = [];
  readonly providers: ProviderNode[];
  readonly clients: ClientNode[] = [];

  constructor(world: World, shape = drawShape(world.random)) {
    super(world, shape);
    for (const name of numbered('master', shape.masters))
      this.masters.push(new MasterNode(this, name, this.masters));
    this.providers = shape.providers.map(
      (lending, n) => new ProviderNode(this, `provider${n}`, lending),
    );
    for (const [n, name] of numbered('client', shape.clients).entries()) {
      const host = shape.sharesHosts ? world.random.pick(this.providers).name : name;
      this.clients.push(new ClientNode(this, name, host, shape.clientKinds[n], this.clients));
    }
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

  protected leaderAwaitsBatch(batchId: number): boolean {
    return this.masters.some(({ core }) => core?.leads && core.awaitsBatch(batchId));
  }
}
