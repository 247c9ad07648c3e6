// How an upload is cut into parts, and the check that none is missing when it completes.

import { TorteError } from '../runtime/errors';
import { MiB } from '../runtime/sizes';

const MIN_PART_BYTES = 8 * MiB;
const MAX_PARTS = 10_000;

export const partBytesFor = (sizeBytes: number): number =>
  Math.max(MIN_PART_BYTES, Math.ceil(sizeBytes / MAX_PARTS / MiB) * MiB);

/** Keeps a `Receipt` for each part that has been written. */
export class Parts<Receipt> {
  readonly partBytes: number;
  private readonly count: number;
  private readonly receipts = new Map<number, Receipt>();

  constructor(private readonly sizeBytes: number) {
    this.partBytes = partBytesFor(sizeBytes);
    this.count = Math.max(1, Math.ceil(sizeBytes / this.partBytes));
  }

  async write(index: number, bytes: Buffer, write: () => Promise<Receipt>): Promise<void> {
    const dueBytes = Math.min(this.partBytes, this.sizeBytes - index * this.partBytes);
    if (!Number.isInteger(index) || index < 0 || index >= this.count || bytes.length !== dueBytes) {
      throw new TorteError(
        'INVALID',
        `an object of ${this.sizeBytes} bytes has no part ${index} of ${bytes.length} bytes`,
      );
    }
    this.receipts.delete(index);
    this.receipts.set(index, await write());
  }

  all(): Receipt[] {
    return Array.from({ length: this.count }, (_, index) => {
      const receipt = this.receipts.get(index);
      if (receipt === undefined) throw new TorteError('INVALID', `part ${index} was not written`);
      return receipt;
    });
  }
}
