// The baseline of the ssd scenario: fio on the same file system, with direct I/O and the same bytes
// in flight.

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { errnoOf } from '../../packages/runtime/errors';
import { gbPerSecond } from '../harness/measure';

export interface FioJob {
  /** A file in this directory is created, or used again. */
  dir: string;
  fileBytes: number;
  blockBytes: number;
  depth: number;
}

type FioOutput = { jobs: Record<'read' | 'write', { io_bytes: number; runtime: number }>[] };

/** GB/s over the whole file, or undefined without fio. A write completes on stable storage. */
export async function measureFio(
  mode: 'read' | 'write',
  { dir, fileBytes, blockBytes, depth }: FioJob,
  signal: AbortSignal,
): Promise<number | undefined> {
  const flags = [
    ...['--name=torte', '--filename=fio.disk', '--thread', '--output-format=json'],
    ...[`--rw=${mode}`, `--size=${fileBytes}`, `--bs=${blockBytes}`, `--iodepth=${depth}`],
    ...['--ioengine=libaio', '--direct=1', ...(mode === 'write' ? ['--sync=dsync'] : [])],
  ];
  try {
    const { stdout } = await promisify(execFile)('fio', flags, { cwd: dir, signal });
    const { jobs } = JSON.parse(stdout.slice(stdout.indexOf('{'))) as FioOutput;
    return gbPerSecond(jobs[0][mode].io_bytes, Math.max(jobs[0][mode].runtime, 1) / 1000);
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}
