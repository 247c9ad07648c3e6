// The baselines, memcpy and raw TCP: what this machine does without Torte, over the same working
// set and in the same run.

import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DEFAULT_CONGESTION } from '../../packages/engine/defaults';
import { errnoOf, TorteError } from '../../packages/runtime/errors';
import { gbPerSecond, median, passes, TIMED_PASSES } from './measure';
import { renew, verify, type Slot } from './working-set';

const RAW_TCP = join(__dirname, '../../../build/raw_tcp');

export interface RawTcpRow {
  method: 'send' | 'sendfile';
  streams: number;
  /** The congestion control that the kernel allowed. */
  congestion: string;
  gbPerSecond: number;
}

/** GB/s on one thread, an object at a time. */
export async function measureMemcpy(slots: Slot[]): Promise<number> {
  const seconds = await passes(() => {
    renew(slots);
    const startMs = performance.now();
    for (const { source, destination } of slots) destination.set(source);
    const elapsedMs = performance.now() - startMs;
    verify(slots);
    return elapsedMs / 1000;
  });
  return gbPerSecond(slots.length * slots[0].source.length, median(seconds));
}

export async function measureRawTcp(
  bytes: number,
  signal: AbortSignal,
  congestion = DEFAULT_CONGESTION,
): Promise<RawTcpRow[]> {
  const run = promisify(execFile)(RAW_TCP, [`${bytes}`, `${TIMED_PASSES}`, congestion], { signal });
  const { stdout } = await run.catch((error: unknown) => {
    if (errnoOf(error) !== 'ENOENT') throw error;
    throw new TorteError('UNSUPPORTED', `${RAW_TCP} is not built: run npx cmake-js compile`);
  });
  return stdout
    .trim()
    .split('\n')
    .map((line) => {
      const { seconds, ...row } = JSON.parse(line) as RawTcpRow & { seconds: number[] };
      return { ...row, gbPerSecond: gbPerSecond(bytes, median(seconds)) };
    });
}
