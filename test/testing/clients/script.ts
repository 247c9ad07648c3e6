// A client in a process of its own, which a test can kill, freeze or run under a sanitizer.

import { join } from 'node:path';
import type * as torte from 'torte';
import { Child, ROOT, type ChildOptions } from '../child';
import { payload } from '../payload';

export interface ScriptContext<Args> {
  torte: typeof torte;
  payload: typeof payload;
  args: Args;
  /** Sends JSON to the test's `hear`, before it returns. */
  say(message: unknown): void;
  /** Waits for the test's `say`. */
  hear<T = unknown>(): Promise<T>;
}

/**
 * Travels as source text, so it may use only its context, globals and `require`. Its client finds
 * the cluster through $TORTE_MASTER. The process ends when nothing is left running in it.
 */
export type ScriptBody<Args> = (context: ScriptContext<Args>) => Promise<void>;

export interface ScriptOptions extends ChildOptions {
  nodeFlags?: string[];
}

export class Script<Args = unknown> extends Child {
  constructor(name: string, body: ScriptBody<Args>, args: Args, options: ScriptOptions) {
    const source = `
      const input = require('node:readline').createInterface({ input: process.stdin });
      const heard = input[Symbol.asyncIterator]();
      (${body.toString()})({
        torte: require(${JSON.stringify(join(options.root ?? ROOT, 'dist/packages/client'))}),
        payload: ${payload.toString()},
        args: ${JSON.stringify(args)},
        say: (message) => void process.stdout.write(JSON.stringify(message) + '\\n'),
        hear: async () => JSON.parse((await heard.next()).value),
      }).then(() => process.stdin.destroy());`;
    super(name, [...(options.nodeFlags ?? []), '-e', source], options);
  }

  say(message: unknown): void {
    this.process.stdin.write(`${JSON.stringify(message)}\n`);
  }

  async hear<T = unknown>(timeoutMs?: number): Promise<T> {
    return JSON.parse(await this.nextLine(timeoutMs)) as T;
  }
}
