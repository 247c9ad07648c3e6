// One process that a test started: its output is kept, and it is signalled only by its own id.

import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from './until';

export const ROOT = join(__dirname, '..', '..');
export const cliOf = (root: string) => join(root, 'dist/packages/cli/main.js');
export const CLI = cliOf(ROOT);

export interface ChildOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** A command that execs the rest of its arguments, such as `ip netns exec NAME`. */
  prefix?: string[];
  /** In place of Node. */
  interpreter?: string;
  /** The built checkout whose command or client it runs, in place of this one. */
  root?: string;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export class Child {
  readonly process: ChildProcessWithoutNullStreams;
  readonly exited: Promise<Exit>;
  exit: Exit | undefined;
  stderr = '';
  private readonly chunks: Buffer[] = [];
  private linesRead = 0;

  constructor(
    readonly name: string,
    interpreterArgs: string[],
    { env, cwd, prefix = [], interpreter = process.execPath }: ChildOptions = {},
  ) {
    const [command, ...args] = [...prefix, interpreter, ...interpreterArgs];
    // The settings of whoever runs the tests must not point them at a real cluster.
    const inherited = Object.entries(process.env).filter(([key]) => !key.startsWith('TORTE_'));
    this.process = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
    this.process.stdout.on('data', (chunk: Buffer) => this.chunks.push(chunk));
    this.process.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    // A process may exit without reading its input.
    this.process.stdin.on('error', () => {});
    this.process.on('error', (error) => (this.stderr += `${error.message}\n`));
    this.exited = new Promise((resolve) => {
      this.process.on('close', (code, signal) => resolve((this.exit = { code, signal })));
    });
  }

  get pid(): number {
    return this.process.pid!;
  }

  get running(): boolean {
    return this.exit === undefined;
  }

  get stdout(): Buffer {
    return Buffer.concat(this.chunks);
  }

  /** The next line on stdout. Rejects if the process ends first. */
  async nextLine(timeoutMs = 60_000): Promise<string> {
    const lines = () => this.stdout.toString().split('\n').slice(0, -1);
    await until(() => lines().length > this.linesRead || this.exit, timeoutMs);
    const line = lines().at(this.linesRead++);
    if (line !== undefined) return line;
    throw new Error(`${this.name} ended with ${JSON.stringify(this.exit)}:\n${this.stderr}`);
  }

  /** Resolves once the process has ended. */
  kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<Exit> {
    this.process.kill(signal);
    this.resume();
    return this.exited;
  }

  freeze(): Promise<void> {
    this.process.kill('SIGSTOP');
    return this.frozen();
  }

  /** Resolves once every thread has stopped. */
  async frozen(): Promise<void> {
    const tasks = `/proc/${this.pid}/task`;
    const stopped = (id: string) =>
      /^State:\s+T/m.test(readFileSync(`${tasks}/${id}/status`, 'utf8'));
    await until(() => readdirSync(tasks).every(stopped));
  }

  resume(): void {
    this.process.kill('SIGCONT');
  }

  resources(): { descriptors: number; threads: number; anonymousBytes: number } {
    const status = readFileSync(`/proc/${this.pid}/status`, 'utf8');
    const field = (name: string) => Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(status)![1]);
    return {
      descriptors: readdirSync(`/proc/${this.pid}/fd`).length,
      threads: field('Threads'),
      anonymousBytes: field('RssAnon') * 1024,
    };
  }
}
