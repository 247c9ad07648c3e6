// A Master or a provider, which keeps its address and directory from one process to the next.

import type { Child, ChildOptions, Exit } from './child';
import type { TcpProxy } from './proxy';

export interface ServerOptions extends ChildOptions {
  name?: string;
  /** The interface to listen on. Default 127.0.0.1. */
  ip?: string;
  /** These follow the harness's own flags, and so override them. */
  flags?: string[];
}

export class Server {
  /** The present process. */
  child!: Child;
  /** As its `ready` line gave it. */
  address = '';

  constructor(
    readonly name: string,
    readonly dir: string,
    private readonly launch: (flags: string[]) => Child,
  ) {}

  /** Resolves when it is ready. `flags` add to those it was created with, for this start only. */
  async start(flags: string[] = []): Promise<this> {
    this.child = this.launch(flags);
    const line = await this.child.nextLine();
    const ready = /^ready (\S+)$/.exec(line);
    if (!ready) throw new Error(`${this.name} printed "${line}" in place of its ready line`);
    this.address = ready[1];
    return this;
  }

  /** Kills the process if it is still running. */
  async restart(flags?: string[]): Promise<this> {
    await this.kill();
    return this.start(flags);
  }

  kill(signal?: NodeJS.Signals): Promise<Exit> {
    return this.child.kill(signal);
  }

  freeze(): Promise<void> {
    return this.child.freeze();
  }

  resume(): void {
    this.child.resume();
  }
}

export type Provider = Server & {
  dataAddress: string;
  /** In front of the data port, if the provider was started with `proxied`. */
  proxy?: TcpProxy;
};
