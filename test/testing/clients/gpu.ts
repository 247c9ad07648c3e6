// Runs a client that owns GPU memory, in a process whose library search path leads to the stand-in
// driver; or, under `npm run test:gpu`, is left alone.

import type assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import type * as torte from 'torte';
import { ROOT } from '../child';
import type { Cluster } from '../cluster';
import type { ScriptBody, ScriptContext } from './script';

export const GPU_ENV = process.env.TEST_ON_REAL_GPU
  ? {}
  : { LD_LIBRARY_PATH: join(ROOT, 'build/gpu/stand-in') };

/** native/gpu/testing/application.cc. */
interface Application {
  allocate(device: number, bytes: number): bigint;
  upload(device: number, address: bigint, from: Buffer): void;
  download(device: number, address: bigint, to: Buffer): void;
  count(device: 0): number;
  hasCurrentContext(device: 0): boolean;
  /** Runs a kernel that faults. */
  fault(device: number): void;
}

export interface GpuContext<Args> extends ScriptContext<Args> {
  same: (actual: Uint8Array | undefined, expected: Uint8Array) => void;
  check: Pick<typeof assert, 'rejects'> & { equal(actual: unknown, expected: unknown): void };
  cuda: Application;
  /** A new allocation that holds these bytes. */
  upload: (bytes: Buffer, device?: number) => torte.DeviceBuffer;
  download: (buffer: torte.DeviceBuffer) => Buffer;
}

export function buildGpuTests(): void {
  execFileSync(join(ROOT, 'scripts/gpu-test'), ['build']);
}

/** `body` travels as source text, as a script's does. It passes if its process ends cleanly. */
export async function runOnGpu<Args>(
  cluster: Cluster,
  args: Args,
  body: (context: GpuContext<Args>) => Promise<void>,
): Promise<void> {
  const source = `async (context) => {
    const cuda = require(${JSON.stringify(join(ROOT, 'build/gpu/application.node'))});
    const assert = require('node:assert/strict');
    await (${body.toString()})({
      ...context,
      cuda,
      check: { rejects: assert.rejects, equal: assert.deepEqual },
      same: (actual, expected) => assert.ok(expected.equals(actual), 'the bytes differ'),
      upload(bytes, device = 0) {
        const address = cuda.allocate(device, bytes.length);
        cuda.upload(device, address, bytes);
        return { device, address, length: bytes.length };
      },
      download({ device, address, length }) {
        const bytes = Buffer.alloc(length);
        cuda.download(device, address, bytes);
        return bytes;
      },
    });
    context.say('finished');
  }`;
  const text = { toString: () => source } as ScriptBody<Args>;
  const script = cluster.script(text, args, { env: GPU_ENV });
  expect(await script.hear(60_000)).toBe('finished');
  expect(await script.exited).toMatchObject({ code: 0 });
}
