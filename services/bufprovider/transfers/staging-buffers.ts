// Reused buffers for bytes on their way to a disk, or to or from the backing store. They are private,
// unlike the staging segment. Callers bound those in use, and the spare ones are bounded here.

import type { Cancel, Clock } from '../../../packages/runtime/clock';
import { KiB, MiB } from '../../../packages/runtime/sizes';

const LEAST_BYTES = 16 * KiB;
const MAX_SPARE_BYTES = 64 * MiB;
const IDLE_MS = 5000;

export class Staging {
  private readonly spare = new Map<number, Buffer[]>();
  private spareBytes = 0;
  private cancelTimer?: Cancel;

  constructor(
    private readonly clock: Clock,
    private readonly allocate: (bytes: number) => Buffer,
  ) {}

  async with<T>(length: number, work: (buffer: Buffer) => Promise<T>): Promise<T> {
    const bytes = Math.max(LEAST_BYTES, 2 ** Math.ceil(Math.log2(length)));
    const kept = this.spare.get(bytes)?.pop();
    if (kept) this.spareBytes -= bytes;
    const buffer = kept ?? this.allocate(bytes);
    try {
      return await work(buffer.subarray(0, length));
    } finally {
      this.keep(buffer);
    }
  }

  clear(): void {
    this.cancelTimer?.();
    this.spare.clear();
    this.spareBytes = 0;
  }

  private keep(buffer: Buffer): void {
    if (this.spareBytes + buffer.length > MAX_SPARE_BYTES) this.clear();
    if (!this.spare.get(buffer.length)?.push(buffer)) this.spare.set(buffer.length, [buffer]);
    this.spareBytes += buffer.length;
    this.cancelTimer?.();
    this.cancelTimer = this.clock.after(IDLE_MS, () => this.clear());
  }
}
