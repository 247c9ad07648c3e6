// The BufProvider inside a client. It runs on a thread of its own, so that an application that
// keeps its event loop busy does not make the pool's objects look lost.

import { join } from 'node:path';
import { markAsUntransferable, Worker } from 'node:worker_threads';
import type { ThreadAnswer, ThreadOptions, ThreadRequest } from '../../services/bufprovider/thread';
import { addressOf } from '../engine';
import { messageOf, TorteError } from '../runtime/errors';
import { describeLosses, nothingLost, type Losses } from '../protocol/losses';
import type { Scope } from './tasks/scope';
import type { Exposure } from './types';

export class Lender {
  private worker?: Worker;
  private readonly pending = new Map<number, (answer: ThreadAnswer) => void>();
  /** Held so that the collector cannot free what peers reach. */
  private readonly exposed = new Map<Exposure, Uint8Array>();
  private lastId = 0;
  private lastHandle = 0;
  private death?: ThreadAnswer['error'];

  constructor(
    private readonly options: ThreadOptions,
    private readonly drainTimeoutMs: number,
  ) {}

  async lend(sizeBytes: number): Promise<void> {
    await this.ask({ kind: 'lend', sizeBytes });
  }

  async expose(scope: Scope, buffer: Uint8Array): Promise<Exposure> {
    // Transferred away, the memory could be freed while peers write to it.
    markAsUntransferable(buffer.buffer);
    const span = { address: addressOf(buffer), length: buffer.length };
    const handle = ++this.lastHandle;
    const idCell = new Uint32Array(new SharedArrayBuffer(4));
    const withdraw = async (): Promise<void> => {
      await this.ask({ kind: 'withdraw', handle }).catch(() => this.worker?.terminate());
      this.exposed.delete(exposure);
    };
    let closing: Promise<void> | undefined;
    const exposure: Exposure = {
      get segmentId() {
        return Atomics.load(idCell, 0);
      },
      close: () => (closing ??= withdraw()),
    };
    this.exposed.set(exposure, buffer);
    try {
      await scope.race(this.ask({ kind: 'expose', handle, span, idCell }));
    } catch (error) {
      await exposure.close();
      throw error;
    }
    return exposure;
  }

  async close(drainTimeoutMs = this.drainTimeoutMs): Promise<Losses> {
    if (!this.worker) return nothingLost();
    await Promise.all([...this.exposed.keys()].map((exposure) => exposure.close()));
    const losses = await this.ask({ kind: 'close', drainTimeoutMs }).catch(
      (error: unknown): Losses => ({ lostObjects: -1, lostKeys: [], cause: messageOf(error) }),
    );
    await this.worker.terminate();
    if (losses && losses.lostObjects !== 0) {
      process.emitWarning(`with this client's memory, ${describeLosses(losses)}`, 'TorteWarning');
    }
    return losses ?? nothingLost();
  }

  private ask(request: ThreadRequest): Promise<Losses | undefined> {
    return new Promise((resolve, reject) => {
      const id = ++this.lastId;
      const settle = ({ losses, error }: Omit<ThreadAnswer, 'id'>): void =>
        error ? reject(new TorteError(error.code, error.message)) : resolve(losses);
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
