// A bounded pool of buffers for the parts of uploads. Parts wait for one in order of arrival.

import { Fifo } from '../../../packages/runtime/fifo';
import { MiB } from '../../../packages/runtime/sizes';
import type { Staging } from '../transfers/staging-buffers';

const MAX_BYTES = 64 * MiB;

export class PartBuffers {
  private readonly waiting = new Fifo<{ length: number; start: () => void }>();
  private usedBytes = 0;

  constructor(private readonly staging: Staging) {}

  async with(length: number, work: (buffer: Buffer) => Promise<void>): Promise<void> {
    await new Promise<void>((start) => {
      this.waiting.push({ length, start });
      this.admit();
    });
    try {
      await this.staging.with(length, work);
    } finally {
      this.usedBytes -= length;
      this.admit();
    }
  }

  private admit(): void {
    for (let next = this.waiting.first; next; next = this.waiting.first) {
      if (this.usedBytes > 0 && this.usedBytes + next.length > MAX_BYTES) return;
      this.waiting.shift();
      this.usedBytes += next.length;
      next.start();
    }
  }
}
