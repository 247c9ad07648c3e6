// A process that holds clients of one language. Each line to it is { id, store, method, args }, and
// each line back { id, result } or { id, error }. Bytes travel as { base64 }. Calls that do not wait
// run in the order sent, and the rest side by side.

import { createInterface } from 'node:readline';
import { join } from 'node:path';
import { Child, python, Script, type ConnectOptions } from '../../../testing';
import type { Client, Failure } from './client';
import { driveTypeScript } from './driver-typescript';

const LAUNCHERS: Record<string, () => Child> = {
  TypeScript: () => new Script('the TypeScript driver', driveTypeScript, null, {}),
  Python: () => {
    const { command: interpreter, env } = python();
    return new Child('the Python driver', [join(__dirname, 'driver_python.py')], {
      interpreter,
      env,
    });
  },
};

interface Answer {
  id: number;
  result?: unknown;
  error?: Partial<Failure>;
}

function encode(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const original = this[name];
  return Buffer.isBuffer(original) ? { base64: original.toString('base64') } : value;
}

function decode(_: string, value: { base64?: string } | null): unknown {
  return value?.base64 === undefined ? value : Buffer.from(value.base64, 'base64');
}

export class Driver {
  child!: Child;
  private lastId = 0;
  private readonly waiting = new Map<number, (answer: Answer) => void>();
  private readonly clients: Client[] = [];

  start(child: Child): void {
    this.child = child;
    createInterface(child.process.stdout).on('line', (line) => {
      const answer = JSON.parse(line, decode) as Answer;
      this.waiting.get(answer.id)!(answer);
      this.waiting.delete(answer.id);
    });
  }

  async connect(master: string, options: ConnectOptions = {}): Promise<Client> {
    const store = await this.call(null, 'connect', [{ master, ...options }]);
    const client = new Proxy({} as Client, {
      // With a `then` it would pass for a promise.
      get: (_, method: string) =>
        method === 'then' ? undefined : (...args: unknown[]) => this.call(store, method, args),
    });
    this.clients.push(client);
    return client;
  }

  async closeClients(): Promise<void> {
    this.child.resume();
    await Promise.all(this.clients.splice(0).map((client) => client.close()));
  }

  private async call(store: unknown, method: string, args: unknown[]): Promise<unknown> {
    const { child } = this;
    const id = ++this.lastId;
    child.process.stdin.write(`${JSON.stringify({ id, store, method, args }, encode)}\n`);
    const answer = await Promise.race([
      new Promise<Answer>((resolve) => this.waiting.set(id, resolve)),
      child.exited,
    ]);
    if (!('id' in answer))
      throw new Error(`${child.name} ended with ${JSON.stringify(answer)}:\n${child.stderr}`);
    if (answer.error) throw Object.assign(new Error(answer.error.message), answer.error);
    return answer.result;
  }
}

/** Declares the same tests for each client. Their stores are closed after each. */
export function forEachClient(declare: (driver: Driver) => void): void {
  describe.each(Object.keys(LAUNCHERS))('%s', (language) => {
    const driver = new Driver();
    beforeAll(() => driver.start(LAUNCHERS[language]()));
    afterEach(() => driver.closeClients());
    afterAll(async () => {
      await driver.child.kill();
      // A thread that died, or a warning, fails no call.
      expect(driver.child.stderr).toBe('');
    });
    declare(driver);
  });
}
