// The BufProvider inside a client. It runs on a thread of its own, so that an application that
// keeps its event loop busy does not make the pool's objects look lost.

import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { ThreadAnswer, ThreadOptions, ThreadRequest } from '../../services/bufprovider/thread';
import { messageOf, TorteError } from '../protocol/errors';

export class Lender {
  private worker?: Worker;
  private readonly pending = new Map<number, (answer: ThreadAnswer) => void>();
  private lastId = 0;
  private death?: ThreadAnswer['error'];

  constructor(private readonly options: ThreadOptions) {}

  async lend(sizeBytes: number): Promise<void> {
    await this.ask({ kind: 'lend', sizeBytes });
  }

  async close(): Promise<void> {
    if (!this.worker) return;
    if (!this.death) await this.ask({ kind: 'close' });
    await this.worker.terminate();
  }

  private ask(request: ThreadRequest): Promise<number> {
    return new Promise((resolve, reject) => {
      const id = ++this.lastId;
      const settle = ({ value, error }: Omit<ThreadAnswer, 'id'>): void =>
        error ? reject(new TorteError(error.code, error.message)) : resolve(value ?? 0);
      if (this.death) return settle({ error: this.death });
      this.pending.set(id, settle);
      (this.worker ??= this.start()).postMessage({ id, request });
    });
  }

  private start(): Worker {
    const entry = join(__dirname, '../../services/bufprovider/thread.js');
    // The application's own flags, such as --input-type, may not suit this thread.
    const worker = new Worker(entry, { workerData: this.options, execArgv: [] });
    worker.on('message', (answer: ThreadAnswer) => {
      this.pending.get(answer.id)?.(answer);
      this.pending.delete(answer.id);
    });
    worker.on('error', (error) => {
      const message = `the thread that lends memory has failed: ${messageOf(error)}`;
      this.death = { code: 'UNAVAILABLE', message };
      process.emitWarning(message, 'TorteWarning');
      for (const [id, settle] of this.pending) settle({ id, error: this.death });
    });
    return worker;
  }
}
