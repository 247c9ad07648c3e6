// The calls that a provider makes to the backing store, each passed through an observer.

import type { BackingStore } from '../../packages/backing/backing-store';
import { MiB } from '../../packages/runtime/sizes';

export type StoreAccess = Pick<
  BackingStore,
  'head' | 'read' | 'beginUpload' | 'beginRemoval' | 'revoke'
>;

export interface Call {
  /** That it has moved, once it succeeds. */
  bytes: number;
  signal?: AbortSignal;
  writes?: true;
  /** The key that it only asks about. */
  head?: Buffer;
  /** The key that has bytes to read, once it succeeds. */
  stores?: Buffer;
  range?: { key: Buffer; tag: string; start: number; length: number };
}

export function observedStore(
  open: (signal?: AbortSignal) => Promise<BackingStore>,
  observe: <T>(call: Call, work: () => Promise<T>) => Promise<T>,
): StoreAccess {
  const write = <T>(signal: AbortSignal | undefined, work: () => Promise<T>, bytes = 0) =>
    observe({ bytes, signal, writes: true }, work);
  return {
    head: (key, signal) =>
      observe({ bytes: 0, signal, head: key }, async () => (await open(signal)).head(key, signal)),

    /** Each MiB is one call, so that a trickle of small chunks is late, and a slow consumer is not. */
    async *read(key, tag, start, length, signal) {
      let chunks: AsyncIterator<Uint8Array> | undefined;
      const readSome = async (call: Call): Promise<Uint8Array[]> => {
        if (!chunks) {
          const store = await open(signal);
          chunks = store.read(key, tag, start, length, signal)[Symbol.asyncIterator]();
        }
        const some: Uint8Array[] = [];
        while (call.bytes < MiB) {
          const next = await chunks.next();
          if (next.done) break;
          some.push(next.value);
          call.bytes += next.value.length;
        }
        return some;
      };
      try {
        for (let more = true; more;) {
          const call = { bytes: 0, signal, range: { key, tag, start, length } };
          yield* await observe(call, () => readSome(call));
          more = call.bytes >= MiB;
        }
      } finally {
        await chunks?.return?.();
      }
    },

    async beginUpload(object, signal) {
      const upload = await write(signal, async () =>
        (await open(signal)).beginUpload(object, signal),
      );
      const stores = object.size > 0 ? object.key : undefined;
      return {
        token: upload.token,
        partBytes: upload.partBytes,
        writePart: (index, bytes, signal) =>
          write(signal, () => upload.writePart(index, bytes, signal), bytes.length),
        // No trial can repeat this, and a healthy store may take long over it.
        complete: (signal) => observe({ bytes: 0, signal, stores }, () => upload.complete(signal)),
      };
    },

    async beginRemoval(key, signal) {
      const removal = await write(signal, async () =>
        (await open(signal)).beginRemoval(key, signal),
      );
      return {
        token: removal.token,
        irrevocable: removal.irrevocable,
        perform: (signal) => write(signal, () => removal.perform(signal)),
      };
    },

    revoke: (key, token, signal) =>
      write(signal, async () => (await open(signal)).revoke(key, token, signal)),
  };
}
