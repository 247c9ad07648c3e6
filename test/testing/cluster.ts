// Real servers started through the built CLI. A cluster stops all that was started through it, and
// a test that fails inside `withCluster` or `sharedCluster` shows what every process logged.
//
//   test('...', () => withCluster({ providers: 2 }, async (cluster) => {
//     const store = await cluster.connect({ transports: ['tcp'] });
//     await cluster.providers[0].kill();
//   }));

import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'torte';
import { Child, cliOf, ROOT, type ChildOptions, type Exit } from './child';
import { freeAddress } from './free-address';
import { TcpProxy } from './proxy';
import { Script, type ScriptBody, type ScriptOptions } from './clients/script';
import { Server, type Provider, type ServerOptions } from './server';

export type Store = Awaited<ReturnType<typeof connect>>;
export type ConnectOptions = NonNullable<Parameters<typeof connect>[0]>;

export const TRANSPORTS = ['shm', 'tcp'] as const;
export type Transport = (typeof TRANSPORTS)[number];

export interface ProviderOptions extends ServerOptions {
  /** Default 64MiB. */
  memory?: string;
  /** Others reach the data port through `provider.proxy`. */
  proxied?: boolean;
}

export interface ClusterOptions {
  /** False starts nothing: the test adds its own servers. */
  master?: ServerOptions | false;
  /** Default 1. */
  providers?: number | ProviderOptions[];
  /** For each provider that names none. */
  memory?: string;
  /** Short for the Master's --lease. */
  lease?: string;
}

export interface CliResult extends Exit {
  stdout: string;
  stdoutBytes: Buffer;
  stderr: string;
}

const SHOWN_LOG_LINES = 40;
const unstopped = new Set<Cluster>();

export class Cluster {
  readonly dir = mkdtempSync(join(tmpdir(), 'torte-test-'));
  readonly masters: Server[] = [];
  readonly providers: Provider[] = [];
  private readonly children: Child[] = [];
  private readonly stores: Store[] = [];
  private readonly cleanups: (() => unknown)[] = [];
  private masterCount = 0;
  private providerCount = 0;
  /** Whether it is meant to outlive a test. */
  shared = false;

  constructor(private readonly options: ClusterOptions = {}) {
    unstopped.add(this);
  }

  async start(): Promise<void> {
    const { master, providers = 1 } = this.options;
    if (master === false) return;
    await this.addMaster(master);
    const each = typeof providers === 'number' ? Array<object>(providers).fill({}) : providers;
    const started = await Promise.all(each.map((options) => this.addProvider(options)));
    this.providers.splice(0, Infinity, ...started);
  }

  get master(): Server {
    return this.masters[0];
  }

  /** The address of every Master that has been ready, as `connect` and --master take them. */
  get address(): string {
    return this.masters.flatMap((master) => master.address || []).join(',');
  }

  async addMaster(options: ServerOptions = {}): Promise<Server> {
    const { lease } = this.options;
    const name = options.name ?? `master-${++this.masterCount}`;
    const master = await this.server('master', name, options, (dir) => [
      ...['--dir', dir],
      ...(lease ? ['--lease', lease] : []),
    ]);
    this.masters.push(master);
    return master.start();
  }

  async addProvider(options: ProviderOptions = {}): Promise<Provider> {
    const name = options.name ?? `provider-${++this.providerCount}`;
    const memory = options.memory ?? this.options.memory ?? '64MiB';
    const dataAddress = await freeAddress(options.ip);
    const proxy = options.proxied ? await this.proxy(dataAddress) : undefined;
    const server = await this.server('provider', name, options, () => [
      ...['--master', this.address, '--name', name, '--memory', memory],
      ...['--data-listen', dataAddress],
      ...(proxy ? ['--data-advertise', proxy.address] : []),
    ]);
    const provider = Object.assign(server, { dataAddress, proxy });
    this.providers.push(provider);
    return provider.start();
  }

  /** A client in the test's own process. */
  async connect(options: ConnectOptions = {}): Promise<Store> {
    const store = await connect({ master: this.address, ...options });
    this.stores.push(store);
    return store;
  }

  /** A client in a process of its own. */
  script<Args>(body: ScriptBody<Args>, args: Args, options: ScriptOptions = {}): Script<Args> {
    const script = new Script('script', body, args, this.aimed(options));
    this.children.push(script);
    return script;
  }

  /** Starts `torte ARGS` against this cluster. */
  spawnCli(args: string[], options: ChildOptions = {}): Child {
    return this.spawn(`torte ${args[0]}`, args, this.aimed(options));
  }

  /** Runs `torte ARGS` against this cluster to its end, whatever the exit code. */
  async cli(
    args: string[],
    options: ChildOptions & { input?: string | Uint8Array } = {},
  ): Promise<CliResult> {
    const child = this.spawnCli(args, options);
    child.process.stdin.end(options.input);
    const exit = await child.exited;
    const { stdout, stderr } = child;
    return { ...exit, stdout: stdout.toString(), stdoutBytes: stdout, stderr };
  }

  /** Shows its log on a failure, and kills it when the cluster stops. */
  adopt(child: Child): void {
    this.children.push(child);
  }

  async proxy(target: string): Promise<TcpProxy> {
    const proxy = await TcpProxy.start(target);
    this.onStop(() => proxy.close());
    return proxy;
  }

  /** Runs once the processes have ended, last added first. */
  onStop(cleanup: () => unknown): void {
    this.cleanups.unshift(cleanup);
  }

  logs(): string {
    return this.children
      .map(({ name, pid, exit, stderr }) => {
        const tail = stderr.trimEnd().split('\n').slice(-SHOWN_LOG_LINES).join('\n');
        return `--- ${name} (pid ${pid}, ${exit ? JSON.stringify(exit) : 'running'})\n${tail}`;
      })
      .join('\n');
  }

  /** Adds the logs to an error that `body` throws. */
  async explain<T>(body: () => Promise<T>): Promise<T> {
    try {
      return await body();
    } catch (error) {
      // Jest prints the message of some errors and the stack of others.
      const failure = error as Error;
      const { message, stack } = failure;
      failure.message = `${message}\n\n${this.logs()}\n`;
      failure.stack = stack?.replace(message, () => failure.message);
      throw failure;
    }
  }

  async closeClients(): Promise<void> {
    await Promise.allSettled(
      this.stores.splice(0).map((store) => store.close({ drainTimeoutMs: 0 })),
    );
  }

  async stop(): Promise<void> {
    unstopped.delete(this);
    for (const child of this.children) child.resume();
    // Clients go first, while servers can still answer; but a stuck one must not keep servers up.
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, 3000);
      void this.closeClients().then(() => resolve(clearTimeout(timer)));
    });
    await Promise.all(this.children.map((child) => child.kill()));
    for (const cleanup of this.cleanups.splice(0)) await cleanup();
    rmSync(this.dir, { recursive: true, force: true });
  }

  private async server(
    command: string,
    name: string,
    options: ServerOptions,
    ownFlags: (dir: string) => string[],
  ): Promise<Server> {
    const dir = join(this.dir, encodeURIComponent(name));
    mkdirSync(dir, { recursive: true });
    const listen = ['--listen', await freeAddress(options.ip)];
    return new Server(name, dir, (flags) => {
      const args = [command, ...listen, ...ownFlags(dir), ...(options.flags ?? []), ...flags];
      return this.spawn(name, args, options);
    });
  }

  private spawn(name: string, args: string[], options: ChildOptions): Child {
    const child = new Child(name, [cliOf(options.root ?? ROOT), ...args], this.confined(options));
    this.children.push(child);
    return child;
  }

  private aimed<Options extends ChildOptions>(options: Options): Options {
    // With no Master the address is one that nothing listens on, never the default.
    const env = { TORTE_MASTER: this.address || '127.0.0.1:1', ...options.env };
    return this.confined({ ...options, env });
  }

  private confined<Options extends ChildOptions>(options: Options): Options {
    const env = { XDG_STATE_HOME: this.dir, AWS_EC2_METADATA_DISABLED: 'true', ...options.env };
    return { cwd: this.dir, ...options, env };
  }
}

/** A cluster for one test. */
export async function withCluster<T>(
  options: ClusterOptions,
  body: (cluster: Cluster) => Promise<T>,
): Promise<T> {
  const cluster = new Cluster(options);
  try {
    return await cluster.explain(() => cluster.start().then(() => body(cluster)));
  } finally {
    await cluster.stop();
  }
}

/**
 * One cluster for the tests of a file or `describe`. Each runs its body through the function that
 * this returns, which closes its clients afterwards.
 */
export function sharedCluster(
  options: ClusterOptions = {},
): (body: (cluster: Cluster) => Promise<void>) => Promise<void> {
  let cluster: Cluster;
  beforeAll(() => {
    cluster = new Cluster(options);
    cluster.shared = true;
    return cluster.explain(() => cluster.start());
  });
  afterAll(() => cluster.stop());
  return async (body) => {
    await cluster.explain(() => body(cluster));
    await cluster.closeClients();
  };
}

// A test that times out never reaches its `finally`. Shared clusters are stopped twice, harmlessly.
afterAll(async () => {
  for (const cluster of unstopped) {
    if (!cluster.shared) process.stderr.write(`A test left this running:\n${cluster.logs()}\n`);
    await cluster.stop();
  }
});
