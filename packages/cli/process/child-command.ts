// A torte command run as a child process, as its parent sees it.
import { fork } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { ChildFailure } from './failure';
import type { ChildMessage } from './ready';
import { withoutSettings } from '../settings/resolve';

const STOP_GRACE_MS = 10_000;

export class ChildCommand {
  /** Resolves with the address that it serves on, or rejects with why it could not start. */
  readonly ready: Promise<string>;
  /** Resolves with why it ended. */
  readonly ended: Promise<ChildFailure>;
  /** Known once it is ready, if it serves HTTP. */
  httpUrl?: string;
  private readonly process: ChildProcess;

  constructor(
    readonly name: string,
    args: string[],
    secrets: NodeJS.ProcessEnv,
    stderr: 'inherit' | number = 'inherit',
  ) {
    // In a session of its own, a Ctrl-C reaches only the parent, which stops children in order.
    const child = fork(join(__dirname, '../supervised.js'), args, {
      detached: true,
      env: { ...withoutSettings(process.env), ...secrets },
      stdio: ['ignore', 'ignore', stderr, 'ipc'],
    });
    this.process = child;
    let failure: ChildFailure | undefined;
    this.ended = new Promise((resolve) => {
      child.on('error', (error) =>
        resolve(new ChildFailure(`cannot run ${name}: ${error.message}`)),
      );
      child.on('close', (code, signal) => {
        const how = signal ? `was ended by ${signal}` : `exited with code ${code}`;
        resolve(failure ?? new ChildFailure(`${name} ${how}`));
      });
    });
    this.ready = new Promise((resolve, reject) => {
      child.on('message', (report: ChildMessage) => {
        if ('ready' in report) {
          this.httpUrl = report.httpUrl;
          resolve(report.ready);
        } else failure = new ChildFailure(report.failed.message, report.failed.exitCode);
      });
      void this.ended.then(reject);
    });
    // A child that is stopped while it starts has nobody waiting for it to be ready.
    this.ready.catch(() => {});
  }

  get pid(): number | undefined {
    return this.process.pid;
  }

  resume(): void {
    this.process.kill('SIGCONT');
  }

  /** Stops it along with the cluster. Resolves once it has ended, by force if it must. */
  async stop(): Promise<void> {
    this.process.send('stop', (sendError) => sendError && this.process.kill('SIGTERM'));
    this.resume();
    const timer = setTimeout(() => this.process.kill('SIGKILL'), STOP_GRACE_MS);
    await this.ended;
    clearTimeout(timer);
  }

  /** Lets it outlive this process. */
  release(): Promise<void> {
    return new Promise((resolve) => {
      this.process.once('disconnect', resolve);
      this.process.send('release', (error) => error && resolve());
    });
  }
}
