// Hosts on a network of their own: a namespace each, joined by a bridge in one more. Nothing is
// added to the machine's own namespace, so runs may overlap and no packet leaves. It takes root.

import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import type { Cluster } from './cluster';

export interface Host {
  ip: string;
  /** Runs a process on this host. */
  prefix: string[];
  /** Its packets vanish both ways, and no connection is reset. */
  unplug(): void;
  plugIn(): void;
  /** Drops what passes between these two hosts only. */
  cutFrom(other: Host): void;
}

const ip = (line: string) => void execFileSync('ip', line.split(' '), { stdio: 'pipe' });

export class Network {
  private readonly name = `torte-test-${randomBytes(6).toString('hex')}`;
  private hostCount = 0;

  /** It goes when the cluster stops. */
  constructor(private readonly cluster: Cluster) {
    this.addNamespace(this.name);
    ip(`-n ${this.name} link add name switch up type bridge`);
  }

  addHost(): Host {
    const number = ++this.hostCount;
    const [namespace, address] = [`${this.name}-${number}`, `192.0.2.${number}`];
    const port = `port${number}`;
    this.addNamespace(namespace);
    ip(`-n ${this.name} link add name ${port} up type veth peer name eth0 netns ${namespace}`);
    ip(`-n ${namespace} address add ${address}/24 dev eth0`);
    ip(`-n ${namespace} link set dev eth0 up`);
    ip(`-n ${namespace} link set dev lo up`);
    const host: Host = {
      ip: address,
      prefix: ['ip', 'netns', 'exec', namespace],
      unplug: () => ip(`-n ${this.name} link set dev ${port} nomaster`),
      plugIn: () => ip(`-n ${this.name} link set dev ${port} master switch`),
      // Frames go to an address that nobody has. A blackhole route would tell the sender.
      cutFrom: (other) =>
        ip(`-n ${namespace} neighbour replace ${other.ip} lladdr 02:00:00:00:ff:ff dev eth0`),
    };
    host.plugIn();
    return host;
  }

  private addNamespace(name: string): void {
    ip(`netns add ${name}`);
    this.cluster.onStop(() => ip(`netns delete ${name}`));
  }
}
