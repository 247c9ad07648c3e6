// The blocks that follow a segment on its namespace, as docs/nvmeof.md has them. They bypass this
// host's cache, since other hosts write them too, and a write returns once it is stable. I/O that
// fails, as it does with the path down or the file closed, is a TransientError.

import { constants, open, type FileHandle } from 'node:fs/promises';
import { allocate } from '../../../packages/engine';
import { messageOf, TransientError } from '../../../packages/runtime/errors';

export const BLOCK_BYTES = 4096;
export const CLAIM_SLOTS = 512;
export const OWNER_BLOCK = 0;
export const FIRST_CLAIM_BLOCK = 1;
export const FIRST_GOODBYE_BLOCK = FIRST_CLAIM_BLOCK + CLAIM_SLOTS;
export const TRAILER_BYTES = (FIRST_GOODBYE_BLOCK + CLAIM_SLOTS) * BLOCK_BYTES;

const VERSION = 1;

function unavailable(cause: unknown): never {
  throw new TransientError(
    'UNAVAILABLE',
    `the NVMe-oF namespace cannot be used (${messageOf(cause)}): check the target and the path to it`,
  );
}

export class Trailer {
  /** Begins each record, so that what an earlier segment left there counts for nothing. */
  private readonly stamp: Buffer;

  private constructor(
    private readonly file: FileHandle,
    private readonly startOffset: number,
    uid: Buffer,
  ) {
    this.stamp = Buffer.concat([uid, Buffer.from([VERSION, 0, 0, 0])]);
  }

  static async open(path: string, startOffset: number, uid: Buffer): Promise<Trailer> {
    const flags = constants.O_RDWR | constants.O_DIRECT | constants.O_DSYNC;
    return new Trailer(await open(path, flags).catch(unavailable), startOffset, uid);
  }

  /** From the start of the namespace. */
  offsetOf(block: number): number {
    return this.startOffset + block * BLOCK_BYTES;
  }

  async read(first: number, count: number): Promise<Buffer[]> {
    const bytes = allocate(count * BLOCK_BYTES);
    const { bytesRead } = await this.file
      .read(bytes, 0, bytes.length, this.offsetOf(first))
      .catch(unavailable);
    if (bytesRead < bytes.length) unavailable('it has shrunk');
    return Array.from({ length: count }, (_, i) => bytes.subarray(i * BLOCK_BYTES));
  }

  async write(block: number, ...parts: Buffer[]): Promise<void> {
    const bytes = allocate(BLOCK_BYTES);
    Buffer.concat(parts).copy(bytes);
    const { bytesWritten } = await this.file
      .write(bytes, 0, BLOCK_BYTES, this.offsetOf(block))
      .catch(unavailable);
    if (bytesWritten < BLOCK_BYTES) unavailable('it has shrunk');
  }

  async readRecords(first: number, count: number): Promise<(Buffer | undefined)[]> {
    const { length } = this.stamp;
    return (await this.read(first, count)).map((block) =>
      block.subarray(0, length).equals(this.stamp)
        ? block.subarray(length, BLOCK_BYTES)
        : undefined,
    );
  }

  writeRecord(block: number, ...parts: Buffer[]): Promise<void> {
    return this.write(block, this.stamp, ...parts);
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
