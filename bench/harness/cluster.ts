// The servers of a benchmark, each a process of its own, started through the CLI as a user would.

import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TorteError } from '../../packages/runtime/errors';

const CLI = join(__dirname, '../../packages/cli/main.js');
const KEPT_STDERR_CHARS = 4096;

export interface BenchServer {
  address: string;
  pid: number;
  kill(signal?: NodeJS.Signals): Promise<void>;
}

export class BenchCluster {
  readonly dir = mkdtempSync(join(tmpdir(), 'torte-bench-'));
  private readonly children: ChildProcess[] = [];

  startMaster(flags: string[] = [], cwd?: string): Promise<BenchServer> {
    const dir = join(this.dir, 'master');
    return this.start('master', ['--dir', dir, '--listen', '127.0.0.1:0', ...flags], cwd);
  }

  startProvider(
    master: string,
    memoryBytes: number,
    flags: string[] = [],
    cwd?: string,
  ): Promise<BenchServer> {
    return this.start(
      'provider',
      ['--master', master, '--memory', `${memoryBytes}`, ...flags],
      cwd,
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.children.map((child) => kill(child)));
    rmSync(this.dir, { recursive: true, force: true });
  }

  private start(command: string, flags: string[], cwd?: string): Promise<BenchServer> {
    // Settings meant for the user's own servers would change what is measured.
    const env = Object.entries(process.env).filter(
      ([name]) => !name.startsWith('TORTE_') || name === 'TORTE_ADDON',
    );
    const child = fork(CLI, [command, ...flags], {
      cwd,
      env: Object.fromEntries(env),
      execArgv: ['--require', join(__dirname, 'exit-with-parent.js')],
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      // Out of reach of the terminal's Ctrl-C, so that the clients can finish first.
      detached: true,
    });
    this.children.push(child);

    let stdout = '';
    let stderr = '';
    child.stderr?.on('data', (chunk) => (stderr = `${stderr}${chunk}`.slice(-KEPT_STDERR_CHARS)));
    return new Promise((resolve, reject) => {
      child.stdout?.on('data', (chunk) => {
        const ready = /^ready (\S+)\n/.exec((stdout += chunk));
        const { pid } = child;
        if (ready && pid)
          resolve({ address: ready[1], pid, kill: (signal) => kill(child, signal) });
      });
      child.on('error', reject);
      child.on('close', () => {
        const message = `the benchmark's ${command} did not start:\n${stderr.trim()}`;
        reject(new TorteError('UNAVAILABLE', message));
      });
    });
  }
}

async function kill(child: ChildProcess, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
  if (child.kill(signal)) await once(child, 'exit');
}

export async function withBenchCluster<T>(body: (cluster: BenchCluster) => Promise<T>): Promise<T> {
  const cluster = new BenchCluster();
  try {
    return await body(cluster);
  } finally {
    await cluster.stop();
  }
}
