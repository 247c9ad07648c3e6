// The cluster that a run torments: a host each for two Masters, four providers and the clients, and
// one from which etcd, Redis and S3 are relayed. The first client shares a provider's host, and so
// its memory.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ClusterStatus } from 'torte';
import { Child } from '../testing/child';
import { Cluster } from '../testing/cluster';
import { startEtcd } from '../testing/third-party/etcd';
import { Network, type Host } from '../testing/network';
import { startRedis, type TestRedis } from '../testing/third-party/redis';
import { TestS3 } from '../testing/third-party/s3';
import type { Provider, Server } from '../testing/server';
import type { ClientOptions } from './client';
import { relay } from './relay';

export const LEASE_MS = 2000;
export const CLIENTS = 3;
const PROVIDERS = 4;
const MASTER_FLAGS = [
  ...['--insecure', '--lease', `${LEASE_MS}ms`, '--election-lease', '2s', '--repair-after', '1s'],
  ...['--lazy-delay', '500ms', '--snapshot-after', '256KiB', '--scrub-interval', '5s'],
  ...['--dram-shard', '64KiB', '--ssd-shard', '64KiB'],
];

export interface Member<Kind extends Server = Server> {
  server: Kind;
  host: Host;
}

export class Testbed {
  readonly cluster = new Cluster({ master: false });
  readonly s3 = new TestS3();
  readonly masters: Member[] = [];
  readonly providers: Member<Provider>[] = [];
  readonly clients: { child: Child; host: Host }[] = [];
  bucket = '';
  /** As the hosts reach them. */
  s3Address = '';
  redisAddress = '';
  /** For a process on any of the hosts. */
  s3Env: Record<string, string> = {};
  stopped = false;
  /** Of all clients, so far. */
  successes = 0;
  redis!: TestRedis;
  services!: Host;
  private readonly started = new Set<Child>();
  private readonly toldToEnd = new Set<Child>();
  private clientCount = 0;

  constructor(
    /** For the history and the logs. */
    readonly dir: string,
    private readonly load: Pick<ClientOptions, 'seed' | 'flushBytesPerSecond'>,
  ) {}

  async start(): Promise<void> {
    const { cluster, s3 } = this;
    const network = new Network(cluster);
    this.services = network.addHost();
    const etcd = await startEtcd(cluster);
    this.redis = await startRedis(cluster);
    await s3.start();
    cluster.onStop(() =>
      s3
        .removeBuckets()
        .catch(console.error)
        .finally(() => s3.client.destroy()),
    );
    this.bucket = await s3.bucket();
    const [etcdAt, redisAt, s3At] = await this.relay([
      etcd.members[0].address,
      this.redis.address,
      s3.address,
    ]);

    [this.s3Address, this.redisAddress] = [s3At, redisAt];
    const env = (this.s3Env = s3.envThrough(s3At));
    const flags = [
      ...MASTER_FLAGS,
      ...[
        '--etcd',
        `http://${etcdAt}`,
        '--redis',
        `redis://${redisAt}`,
        '--backing',
        `s3://${this.bucket}`,
      ],
    ];
    const hosts = (length: number) => Array.from({ length }, () => network.addHost());
    const masters = hosts(2).map(async (host) => ({
      host,
      server: await cluster.addMaster({ ...host, env, flags }),
    }));
    this.masters.push(...(await Promise.all(masters)));
    const providers = hosts(PROVIDERS).map(async (host, n) => {
      const name = `provider-${n + 1}`;
      const flags = [
        ...['--insecure', '--host', host.ip, '--dir', name, '--drain-timeout', '2s'],
        ...['--disk', `${name}/disk:64MiB`],
      ];
      return { host, server: await cluster.addProvider({ ...host, name, env, flags }) };
    });
    this.providers.push(...(await Promise.all(providers)));
    for (const host of [this.providers[0].host, ...hosts(CLIENTS - 1)])
      this.clients.push({ host, child: this.startClient(host) });
    await Promise.all(this.clients.map(({ child }) => child.nextLine()));
  }

  startClient(host: Host): Child {
    const client = ++this.clientCount;
    const options: ClientOptions = {
      ...this.load,
      client,
      dir: this.dir,
      host: host.ip,
      master: this.cluster.address,
    };
    const child = this.spawn(`client-${client}`, 'client.ts', options, host);
    child.process.stdout.on(
      'data',
      (text) => (this.successes += String(text).split('.').length - 1),
    );
    return child;
  }

  /** Runs a file of this folder on a host. */
  spawn(name: string, file: string, argument: unknown, { prefix }: Host): Child {
    const args = [
      '-r',
      join(__dirname, 'register.js'),
      join(__dirname, file),
      JSON.stringify(argument),
    ];
    const child = new Child(name, args, { prefix });
    this.started.add(child);
    this.cluster.onStop(() => child.kill());
    return child;
  }

  /** The paths that `torte status` calls broken, such as "provider-2 disk". */
  async brokenPaths(): Promise<string[]> {
    const { prefix } = this.services;
    const { code, stdout, stderr } = await this.cluster.cli(['status', '--json'], { prefix });
    if (code !== 0) throw new Error(`torte status failed: ${stderr}`);
    return (JSON.parse(stdout) as ClusterStatus).providers.flatMap(({ name, problems }) =>
      problems.map(({ path }) => `${name} ${path}`),
    );
  }

  /** Any process that ends without this has crashed. */
  expectEnd(child: Child): Child {
    this.started.add(child);
    this.toldToEnd.add(child);
    return child;
  }

  crashes(): string[] {
    return this.processes()
      .filter(({ exit }) => exit)
      .filter(
        (child) =>
          !this.toldToEnd.has(child) || /^SIG(ABRT|SEGV|BUS|ILL)$/.test(child.exit?.signal ?? ''),
      )
      .map(
        ({ name, exit, stderr }) =>
          `crash: ${name} ended with ${JSON.stringify(exit)}\n${stderr.slice(-2000)}`,
      );
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.cluster.stop();
    // An interrupted step may have started something meanwhile.
    await this.cluster.stop();
  }

  saveLogs(): void {
    for (const { name, pid, stderr } of this.processes())
      writeFileSync(join(this.dir, `${name}.${pid}.log`), stderr);
  }

  private processes(): Child[] {
    const { masters, providers } = this.cluster;
    return [...new Set([...this.started, ...[...masters, ...providers].map(({ child }) => child)])];
  }

  /** Gives the address at which the hosts reach each of these. */
  private async relay(targets: string[]): Promise<string[]> {
    const pairs = targets.map((_, n) => [
      `${this.services.ip}:${7000 + n}`,
      join(this.cluster.dir, `relay-${n}`),
    ]);
    for (const [n, [, path]] of pairs.entries()) {
      const server = await relay(path, targets[n]);
      this.cluster.onStop(() => void server.close());
    }
    await this.spawn('relay', 'relay.ts', pairs, this.services).nextLine();
    return pairs.map(([address]) => address);
  }
}
