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
  /**
   * Holds what arrives from these senders to one shared rate, or drops it all at 0. The switch does
   * it, so no sender is told. A host takes one at a time, which the returned function lifts.
   */
  throttle(senders: Sender[], bitsPerSecond: number): () => void;
}

/** A host's packets that come from one port (`sport`), or go to one (`dport`). */
export interface Sender {
  host: Host;
  side: 'sport' | 'dport';
  port: number;
}

const ip = (line: string) => void execFileSync('ip', line.split(' '), { stdio: 'pipe' });
const tc = (line: string) => void execFileSync('tc', line.split(' '), { stdio: 'pipe' });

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
      throttle: (senders, bitsPerSecond) => this.throttle(port, senders, bitsPerSecond),
    };
    host.plugIn();
    return host;
  }

  private throttle(device: string, senders: Sender[], bitsPerSecond: number): () => void {
    const add = (what: string, rest: string) =>
      tc(`-n ${this.name} ${what} add dev ${device} ${rest}`);
    // htb only sorts the packets: those that no filter takes pass untouched.
    add('qdisc', 'root handle 1: htb');
    add('class', 'parent 1: classid 1:1 htb rate 1gbit quantum 1514');
    const queue = bitsPerSecond
      ? `tbf rate ${bitsPerSecond}bit burst 1600 latency 1s`
      : 'pfifo limit 0';
    add('qdisc', `parent 1:1 ${queue}`);
    for (const { host, side, port } of senders) {
      const match = `match ip src ${host.ip}/32 match ip ${side} ${port} 0xffff`;
      add('filter', `parent 1: protocol ip prio 1 u32 ${match} flowid 1:1`);
    }
    return () => tc(`-n ${this.name} qdisc delete dev ${device} root`);
  }

  private addNamespace(name: string): void {
    ip(`netns add ${name}`);
    this.cluster.onStop(() => ip(`netns delete ${name}`));
  }
}
