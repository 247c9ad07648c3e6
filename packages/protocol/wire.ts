// The protobuf primitives that the generated code calls. The library's own go through BigInt and
// strings for every 64-bit number and allocate for every nested message, which was most of the cost of
// a small operation. wire.test.ts holds these to the library's bytes.

export const NO_BYTES: Buffer = Buffer.alloc(0);

const [VARINT, FIXED64, DELIMITED, FIXED32] = [0, 1, 2, 5];
const SCRATCH_BYTES = 64 * 1024;
/** Below this a loop copies faster than a call into the runtime. */
const SHORT_BYTES = 64;

let scratch: Buffer | undefined;

function copy(from: Uint8Array, start: number, length: number, to: Buffer, at: number): void {
  if (length < SHORT_BYTES) for (let n = 0; n < length; n++) to[at + n] = from[start + n];
  else
    to.set(
      length === from.length ? from : new Uint8Array(from.buffer, from.byteOffset + start, length),
      at,
    );
}

export class BinaryWriter {
  private buffer = scratch ?? Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  private at = 0;
  private readonly forks: number[] = [];

  constructor() {
    scratch = undefined;
  }

  finish(): Buffer {
    if (this.buffer.length > SCRATCH_BYTES) return this.buffer.subarray(0, this.at);
    const bytes = Buffer.allocUnsafe(this.at);
    copy(this.buffer, 0, this.at, bytes, 0);
    scratch = this.buffer;
    return bytes;
  }

  /** Begins a delimited value, leaving one byte for its length. */
  fork(): this {
    this.need(1);
    this.forks.push(++this.at);
    return this;
  }

  join(): this {
    const start = this.forks.pop() ?? 0;
    const length = this.at - start;
    if (length < 0x80) {
      this.buffer[start - 1] = length;
      return this;
    }
    const more = Math.floor((31 - Math.clz32(length)) / 7);
    this.need(more + 10);
    this.buffer.copyWithin(start + more, start, this.at);
    this.at = start - 1;
    this.uint32(length).at += length;
    return this;
  }

  uint32(value: number): this {
    if (value >>> 0 !== value) throw new RangeError(`${value} is not a uint32`);
    this.need(5);
    const { buffer } = this;
    let rest = value;
    for (; rest > 0x7f; rest >>>= 7) buffer[this.at++] = rest | 0x80;
    buffer[this.at++] = rest;
    return this;
  }

  uint64(value: number): this {
    if (value >>> 0 === value) return this.uint32(value);
    if (!Number.isInteger(value) || value < 0 || value >= 2 ** 64)
      throw new RangeError(`${value} is not a uint64`);
    return this.wide(value >>> 0, Math.floor(value / 2 ** 32));
  }

  int32(value: number): this {
    if ((value | 0) !== value) throw new RangeError(`${value} is not an int32`);
    return value >= 0 ? this.uint32(value) : this.wide(value >>> 0, 2 ** 32 - 1);
  }

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  fixed32(value: number): this {
    this.need(4);
    this.at = this.buffer.writeUInt32LE(value, this.at);
    return this;
  }

  double(value: number): this {
    this.need(8);
    this.at = this.buffer.writeDoubleLE(value, this.at);
    return this;
  }

  bytes(value: Uint8Array): this {
    this.uint32(value.length).need(value.length);
    copy(value, 0, value.length, this.buffer, this.at);
    this.at += value.length;
    return this;
  }

  string(value: string): this {
    return this.bytes(Buffer.from(value));
  }

  private wide(lowBits: number, highBits: number): this {
    this.need(10);
    const { buffer } = this;
    let [low, high] = [lowBits, highBits];
    for (; high > 0 || low > 0x7f; high >>>= 7) {
      buffer[this.at++] = low | 0x80;
      low = ((low >>> 7) | (high << 25)) >>> 0;
    }
    buffer[this.at++] = low;
    return this;
  }

  private need(bytes: number): void {
    if (this.at + bytes <= this.buffer.length) return;
    const grown = Buffer.allocUnsafeSlow(2 * this.buffer.length + bytes);
    this.buffer.copy(grown, 0, 0, this.at);
    if (this.buffer.length === SCRATCH_BYTES) scratch = this.buffer;
    this.buffer = grown;
  }
}

/** Throws for anything malformed, and for a number above 2^53. */
export class BinaryReader {
  pos = 0;
  readonly len: number;
  /** The generated code counts its depth here. */
  __tsProtoDecodeDepth = 0;

  constructor(private readonly buffer: Uint8Array) {
    this.len = buffer.length;
  }

  uint32(): number {
    let value = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      const byte = this.buffer[this.take(1)];
      if (shift < 32) value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    throw new RangeError('a varint is too long');
  }

  uint64(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 70; scale *= 0x80) {
      const byte = this.buffer[this.take(1)];
      value += (byte & 0x7f) * scale;
      if (byte >= 0x80) continue;
      if (value > Number.MAX_SAFE_INTEGER) throw new RangeError('a number is above 2^53');
      // Small values stay integers for the runtime, and are not boxed.
      return value < 2 ** 31 ? value | 0 : value;
    }
    throw new RangeError('a varint is too long');
  }

  int32(): number {
    return this.uint32() | 0;
  }

  bool(): boolean {
    return this.uint32() !== 0;
  }

  fixed32(): number {
    return this.copyOf(4).readUInt32LE();
  }

  double(): number {
    return this.copyOf(8).readDoubleLE();
  }

  /** A copy, so that keeping it does not keep the message. */
  bytes(): Buffer {
    return this.copyOf(this.uint32());
  }

  string(): string {
    return this.bytes().toString();
  }

  skip(wireType: number): void {
    if (wireType === VARINT) this.uint32();
    else if (wireType === FIXED64) this.take(8);
    else if (wireType === DELIMITED) this.take(this.uint32());
    else if (wireType === FIXED32) this.take(4);
    else throw new RangeError(`wire type ${wireType} is not used in proto3`);
  }

  private copyOf(length: number): Buffer {
    const start = this.take(length);
    const bytes = Buffer.allocUnsafe(length);
    copy(this.buffer, start, length, bytes, 0);
    return bytes;
  }

  /** Gives where the bytes begin. */
  private take(length: number): number {
    const start = this.pos;
    if (length > this.len - start) throw new RangeError('the message ends too soon');
    this.pos += length;
    return start;
  }
}
