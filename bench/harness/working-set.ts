// The working set: the buffers that a benchmark moves. They are far larger than any CPU cache, and
// differ in each pass, so bytes left from an earlier pass never verify.

import { randomFillSync } from 'node:crypto';
import { TorteError } from '../../packages/runtime/errors';
import { GiB, KiB, MiB } from '../../packages/runtime/sizes';

/** A smaller object still takes a whole block of the pool. */
export const MIN_BLOCK_BYTES = 16 * KiB;

export interface Slot {
  source: Buffer;
  destination: Buffer;
}

export class WorkingSet {
  /** The two buffers are of one length. */
  constructor(
    private readonly source: Buffer,
    private readonly destination: Buffer,
  ) {
    for (let at = 0; at < source.length; at += GiB) randomFillSync(source.subarray(at, at + GiB));
  }

  /** One slot for each object of this size. */
  slots(objectBytes: number): Slot[] {
    const length = Math.floor(this.source.length / Math.max(objectBytes, MIN_BLOCK_BYTES));
    return Array.from({ length }, (_, index) => {
      const range = [index * objectBytes, (index + 1) * objectBytes];
      return {
        source: this.source.subarray(...range),
        destination: this.destination.subarray(...range),
      };
    });
  }
}

/** Changes every source, and clears every destination. */
export function renew(slots: readonly Slot[]): void {
  for (const { source, destination } of slots) {
    for (let at = 0; at < source.length; at += MIN_BLOCK_BYTES) source[at]++;
    destination.fill(0);
  }
}

export function verify(slots: readonly Slot[]): void {
  const wrong = slots.filter(({ source, destination }) => !source.equals(destination)).length;
  if (wrong > 0) {
    throw new TorteError(
      'CORRUPT',
      `${wrong} of ${slots.length} objects were missing or came back with other bytes`,
    );
  }
}

/** Room for the worst rounding of objects up to blocks, and for partly used slabs. */
export function poolBytes(workingSetBytes: number): number {
  return 2 * workingSetBytes + 64 * MiB;
}
