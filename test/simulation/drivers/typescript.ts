// The TypeScript client: its real link, scheduler and operations.

import { Link } from '../../../packages/client/link';
import { delWork, existsWork, getIntoWork } from '../../../packages/client/operations';
import { openStream } from '../../../packages/client/read/get-stream';
import { Scheduler, type Work } from '../../../packages/client/tasks/scheduler';
import { syncWork } from '../../../packages/client/write/sync';
import {
  putStreamWork,
  putWork,
  replicateWork,
  type Written,
} from '../../../packages/client/write/writes';
import { TorteError } from '../../../packages/runtime/errors';
import type { SimulatedEngine } from '../model/engine';
import { dialFrom, masterCalls } from '../model/grpc';
import { consume, sourceOf } from '../streams';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import { TIMEOUT_MS, type Driver, type Started } from './driver';

export function typescriptDriver(
  testbed: Testbed,
  clock: Process,
  engine: SimulatedEngine,
): Driver {
  const [addresses, dial] = [testbed.masterAddresses, dialFrom(testbed, clock)];
  const { host } = clock;
  const link = new Link({ addresses, dial, clock, engine, host, zone: '', timeoutMs: TIMEOUT_MS });
  const scheduler = new Scheduler(link);
  link.session.open();

  function start<T>(works: Work<T>[], { timeoutMs }: { timeoutMs?: number }): Started<T> {
    const tasks: { stop(reason: TorteError): void }[] = [];
    const submit = (work: Work<T>): Promise<T> =>
      new Promise((resolve, reject) => {
        const ended = (error?: Error, value?: T): void =>
          error ? reject(error) : resolve(value as T);
        tasks.push(scheduler.submit(work, { timeoutMs }, ended));
      });
    const cancel = (): void => {
      for (const task of tasks) task.stop(new TorteError('CANCELED', 'canceled'));
    };
    return { ends: works.map(submit), cancel };
  }

  function write(works: Work<Written>[], options: { timeoutMs?: number }): Started<number> {
    const started = start(works, options);
    return { ...started, ends: started.ends.map(async (end) => (await end).version) };
  }

  return {
    syncsCluster: true,
    put: (items, options) =>
      write(
        items.map(({ key, buffer }) => putWork(link, key, buffer, options)),
        options,
      ),
    get: (items, options) =>
      start(
        items.map(({ key, buffer }) => getIntoWork(link, key, buffer, options)),
        options,
      ),
    del: (keys, options) =>
      start(
        keys.map((key) => delWork(link, key, options)),
        options,
      ),
    exists(keys) {
      // As in the store, only a key that is being written takes its turn.
      const waits = keys.length === 1 && scheduler.isBeingWritten(keys[0]);
      return start([existsWork(link, keys, waits ? keys[0] : undefined)], {}).ends[0];
    },
    replicate: (key, options) => write([replicateWork(link, key, options)], options),
    sync: (options) =>
      start([syncWork(link, masterCalls(testbed, clock, link.session), options)], options),
    putStream: (put, pace, options) =>
      write([putStreamWork(link, put.key, sourceOf(clock, put, pace), options)], options),
    getStream: (key, pace, options, ended) =>
      consume(clock, openStream(link, scheduler, key, options), pace, ended),
    close: () => Promise.resolve(link.session.close()),
  };
}
