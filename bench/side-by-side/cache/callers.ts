// The one caller thread of each store: Torte's TypeScript client in this process, or a Python client
// behind cache_driver.py. The two do the same, and give raw times.

import { randomFillSync, randomUUID } from 'node:crypto';
import { TorteError } from '../../../packages/runtime/errors';
import type { Clients } from '../../harness/put-get';
import { renew, verify, type Slot } from '../../harness/working-set';
import type { Driver } from '../driver';
import { objectBytes, type Call, type Shape } from './workload';

export interface Caller {
  release: string;
  /** Of the interpreter, if it is Python. */
  switchIntervalUs?: number;
  /** Takes fresh keys and changed bytes, and describes each key's buffers. */
  prepare(shape: Shape, keys: number, scattered: boolean): Promise<void>;
  /** The µs of each call that it takes to cover the keys. A miss or a wrong byte throws. */
  time(call: Call, keysPerCall: number, busy: boolean): Promise<number[]>;
}

export async function pythonCaller(driver: Driver): Promise<Caller> {
  return {
    release: driver.release,
    switchIntervalUs: await driver.call<number>('switch_interval_us'),
    prepare: ({ pieces, pieceBytes }, keys, scattered) =>
      driver.call('prepare', pieces, pieceBytes, keys, scattered),
    time: (call, keysPerCall, busy) => driver.call('time', call, keysPerCall, busy),
  };
}

interface Entry {
  key: string;
  source: Buffer | Buffer[];
  destination: Buffer | Buffer[];
}

export class TypeScriptCaller implements Caller {
  private readonly memory: Slot;
  /** The part of the memory that the entries cover. */
  private used: Slot[] = [];
  private entries: Entry[] = [];

  constructor(
    readonly release: string,
    private readonly clients: Clients,
    bufferBytes: number,
  ) {
    const source = randomFillSync(clients.writer.alloc(bufferBytes));
    this.memory = { source, destination: clients.reader.alloc(bufferBytes) };
  }

  prepare(shape: Shape, keys: number, scattered: boolean): Promise<void> {
    const { source, destination } = this.memory;
    const size = objectBytes(shape);
    const cut = (memory: Buffer, index: number, bytes: number) =>
      memory.subarray(index * bytes, (index + 1) * bytes);
    const buffers = (memory: Buffer, page: number) =>
      scattered
        ? Array.from({ length: shape.pieces }, (_, layer) =>
            cut(memory, layer * keys + page, shape.pieceBytes),
          )
        : cut(memory, page, size);
    const prefix = `torte-bench/${randomUUID().slice(0, 13)}/`;
    this.entries = Array.from({ length: keys }, (_, page) => ({
      key: `${prefix}${page}`,
      source: buffers(source, page),
      destination: buffers(destination, page),
    }));
    this.used = [
      { source: cut(source, 0, keys * size), destination: cut(destination, 0, keys * size) },
    ];
    renew(this.used);
    return Promise.resolve();
  }

  async time(call: Call, keysPerCall: number): Promise<number[]> {
    const isRead = call === 'get' || call === 'existsGet';
    if (isRead) for (const { destination } of this.used) destination.fill(0);
    const timesUs: number[] = [];
    for (let at = 0; at < this.entries.length; at += keysPerCall) {
      const batch = this.entries.slice(at, at + keysPerCall);
      const keys = batch.map(({ key }) => key);
      const startMs = performance.now();
      const found = call.startsWith('exists') ? await this.clients.reader.exists(keys) : [];
      const moved = call === 'exists' ? [] : await this.move(batch, isRead);
      timesUs.push((performance.now() - startMs) * 1000);
      if (![...found, ...moved].every(Boolean))
        throw new TorteError('NOT_FOUND', `${call} missed a key that had just been put`);
    }
    if (isRead) verify(this.used);
    return timesUs;
  }

  /** The client makes one batch of the calls that begin together. */
  private move(batch: Entry[], isRead: boolean): Promise<unknown[]> {
    const { writer, reader } = this.clients;
    return Promise.all(
      batch.map(({ key, source, destination }) =>
        isRead ? reader.getInto(key, destination) : writer.put(key, source),
      ),
    );
  }
}
