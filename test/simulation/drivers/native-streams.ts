// An application's use of the core's streams: a few parts or windows under way, and then the close.

import type { GetIntoOptions, PutStreamOptions } from '../../../packages/client/types';
import { MAX_SHARD_BYTES as PART_BYTES } from '../../../packages/protocol/limits';
import { TorteError } from '../../../packages/runtime/errors';
import { MiB } from '../../../packages/runtime/sizes';
import type { Read, Task } from '../checks/tasks';
import { tagOf, tagsIn, fill } from '../model/memory';
import type { Pace } from '../streams';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import { Operation, type ItemResult } from './addon';
import type { Call, CoreHost } from './core-host';
import type { StreamEnded } from './driver';
import { requestOf, succeeded } from './requests';

const WINDOW_BYTES = 4 * MiB;
const UNDER_WAY = 3;

export class NativeStream {
  private readonly calls: Call[] = [];
  private canceled = false;

  constructor(
    private readonly testbed: Testbed,
    private readonly process: Process,
    private readonly host: CoreHost,
    private readonly stream: number,
    private readonly key: string,
  ) {}

  cancel(): void {
    this.canceled = true;
    for (const call of this.calls) call.cancel();
  }

  /** Calls `committing` once the commit has its place among the key's tasks. Gives the version. */
  async put(
    { id, size }: Task,
    { pauseMs = 0, givesUp }: Pace,
    options: PutStreamOptions,
    committing: () => void,
  ): Promise<number> {
    const parts: Promise<unknown>[] = [];
    const length = options.expectedBytes;
    try {
      for (let offset = 0; offset < size; offset += PART_BYTES) {
        await this.pause(pauseMs);
        await parts.at(-UNDER_WAY);
        const buffer = this.testbed.memory.allocate(Math.min(PART_BYTES, size - offset));
        fill(buffer, (at) => tagOf(id, offset + at));
        parts.push(this.call(Operation.streamWrite, { ...options, offset, length }, buffer));
      }
      await this.pause(pauseMs);
      if (givesUp) throw new TorteError('INVALID', 'the source broke');
      // A careless writer leaves it to the core to refuse the commit.
      if (this.testbed.world.random.chance(0.5)) await Promise.all(parts);
      else await Promise.allSettled(parts);
      const commit = this.call(Operation.streamCommit, options);
      committing();
      return (await commit).version;
    } finally {
      await this.close();
    }
  }

  async get(pace: Pace, options: GetIntoOptions, ended: StreamEnded): Promise<void> {
    let read: Read | null = null;
    let error: Error | undefined;
    try {
      const { version, size } = await this.call(Operation.streamOpen, options);
      await this.readWindows((read = { version, size, bytesRead: 0, tags: [] }), pace, options);
    } catch (thrown) {
      error = thrown as Error;
    }
    await this.close();
    ended(read, error);
  }

  private async readWindows(
    read: Read,
    { pauseMs = 0, givesUp }: Pace,
    { offset = 0, allowStale }: GetIntoOptions,
  ): Promise<void> {
    const windows: [Buffer, Promise<ItemResult>][] = [];
    while (offset < read.size || windows.length > 0) {
      for (; offset < read.size && windows.length < UNDER_WAY; offset += WINDOW_BYTES) {
        const buffer = this.testbed.memory.allocate(Math.min(WINDOW_BYTES, read.size - offset));
        windows.push([buffer, this.call(Operation.streamRead, { offset, allowStale }, buffer)]);
      }
      const [[buffer, window]] = windows.splice(0, 1);
      const { bytes } = await window;
      read.bytesRead += bytes;
      read.tags.push(...tagsIn(buffer.subarray(0, bytes)));
      await this.pause(pauseMs);
      if (givesUp) throw new TorteError('CANCELED', 'the reader left');
    }
  }

  private call(
    operation: number,
    options: Parameters<typeof requestOf>[1],
    buffer?: Buffer,
  ): Promise<ItemResult> {
    const { key, stream } = this;
    const call = this.host.start(requestOf(operation, { ...options, stream }), [{ key, buffer }]);
    this.calls.push(call);
    if (this.canceled) call.cancel();
    const result = call.results.then(([only]) => succeeded(only));
    // It may fail before its turn to be awaited has come.
    result.catch(() => undefined);
    return result;
  }

  private async close(): Promise<void> {
    const { key, stream } = this;
    this.cancel();
    for (const { results } of this.calls) await results;
    await this.host.start({ operation: Operation.streamClose, stream }, [{ key }]).results;
  }

  private pause(pauseMs: number): Promise<void> {
    return new Promise((resolve) => this.process.wake(pauseMs, resolve));
  }
}
