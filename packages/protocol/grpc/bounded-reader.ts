// A protobuf reader that limits the work of decoding a request. Size alone is no limit, since two
// bytes can stand for an object, so it counts every tag, length and number.

import { BinaryReader } from '../wire';

/** A string or a run of bytes is an allocation. */
const BYTES_COST = 8;
/** That of an empty string, with its tag and length. */
const MOST_COST_PER_BYTE = (BYTES_COST + 2) / 2;

class BoundedReader extends BinaryReader {
  constructor(
    bytes: Buffer,
    private left: number,
  ) {
    super(bytes);
  }

  override uint32(): number {
    this.spend(1);
    return super.uint32();
  }

  override uint64(): number {
    this.spend(1);
    return super.uint64();
  }

  override bytes(): Buffer {
    this.spend(BYTES_COST);
    return super.bytes();
  }

  private spend(cost: number): void {
    if ((this.left -= cost) < 0) throw new RangeError('it has too many fields: split it up');
  }
}

/** `decode` is a generated one, which takes a reader as well as bytes. */
export function decodeBounded<T>(decode: (input: Buffer) => T, bytes: Buffer, mostCost: number): T {
  if (bytes.length * MOST_COST_PER_BYTE <= mostCost) return decode(bytes);
  return decode(new BoundedReader(bytes, mostCost) as unknown as Buffer);
}
