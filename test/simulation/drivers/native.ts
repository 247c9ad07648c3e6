// The C++ client core, called as a program in C would call it.

import type { SimulatedEngine } from '../model/engine';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import { ItemFlag, Operation, RequestFlag, type ItemResult, type Request } from './addon';
import { CoreHost, type Call, type CallItem } from './core-host';
import type { Driver, Started } from './driver';
import { NativeStream } from './native-streams';
import { requestOf, succeeded } from './requests';
import { Turns } from './turns';

const versionOf = ({ version }: ItemResult): number => version;

export function nativeDriver(testbed: Testbed, process: Process, engine: SimulatedEngine): Driver {
  const { random } = testbed.world;
  const host = new CoreHost(testbed, process, engine);
  const turns = new Turns();
  let lastStream = 0;
  const streamOf = (key: string) => new NativeStream(testbed, process, host, ++lastStream, key);

  function start<T>(request: Request, items: CallItem[], take: (got: ItemResult) => T): Started<T> {
    let call: Call | undefined;
    let canceled = false;
    const keys = request.operation === Operation.sync ? [] : items.map(({ key }) => key);
    const results = new Promise<ItemResult[]>((resolve) =>
      turns.take(keys, (passed) => {
        call = host.start(request, items);
        if (canceled) call.cancel();
        resolve(call.results);
        passed();
      }),
    );
    return {
      ends: items.map(async (_, at) => take(succeeded((await results)[at]))),
      cancel() {
        canceled = true;
        call?.cancel();
      },
    };
  }

  return {
    syncsCluster: false,
    put: (items, options) => start(requestOf(Operation.put, options), items, versionOf),
    get(items, options) {
      const { length } = items[0].buffer;
      const fetches = random.chance(0.3);
      const request = fetches
        ? requestOf(Operation.fetch, { ...options, length })
        : requestOf(Operation.get, options);
      if (fetches && random.chance(0.7))
        request.flags = (request.flags ?? 0) | RequestFlag.callerAllocates;
      return start(request, items, ({ version, size, bytes }) =>
        version > 0 ? { version, size, bytesRead: bytes } : null,
      );
    },
    del: (keys, options) => start(requestOf(Operation.delete, options), itemsOf(keys), versionOf),
    exists(keys) {
      const found = ({ flags }: ItemResult): boolean => (flags & ItemFlag.found) !== 0;
      return Promise.all(start({ operation: Operation.exists }, itemsOf(keys), found).ends);
    },
    replicate: (key, options) =>
      start(requestOf(Operation.replicate, options), [{ key }], versionOf),
    sync({ flush, timeoutMs }) {
      const request = requestOf(Operation.sync, { flush: flush ? 'eager' : 'none', timeoutMs });
      return start(request, [{ key: '' }], versionOf);
    },
    putStream(put, pace, options) {
      const stream = streamOf(put.key);
      const end = new Promise<number>((resolve) =>
        turns.take([put.key], (passed) =>
          resolve(stream.put(put, pace, options, passed).finally(passed)),
        ),
      );
      return { ends: [end], cancel: () => stream.cancel() };
    },
    getStream: (key, pace, options, ended) =>
      turns.take([key], (passed) => {
        void streamOf(key).get(pace, options, ended);
        passed();
      }),
    close: () => host.shutDown(),
  };
}

function itemsOf(keys: string[]): CallItem[] {
  return keys.map((key) => ({ key }));
}
