// gRPC's framing: each message follows a byte that says whether it is compressed, which is never
// offered, and its length in four bytes, big-endian.

import { MAX_MESSAGE_BYTES } from '../limits';

export const PREFIX_BYTES = 5;
/** Plain frames give the first byte these values too. */
export const [START_FRAME, END_FRAME] = [2, 3];

export function frame(message: Uint8Array): Buffer {
  return plainFrame(0, message);
}

export function plainFrame(kind: number, message: Uint8Array): Buffer {
  const framed = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  framed[0] = kind;
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, PREFIX_BYTES);
  return framed;
}

export class FrameReader {
  private held: Buffer[] = [];
  private heldBytes = 0;
  private neededBytes = PREFIX_BYTES;

  /** The CallEnd, once it has come. */
  end?: Buffer;

  /** `mayEnd` for the answers of a call in plain frames. */
  constructor(private readonly mayEnd = false) {}

  /** The messages that this chunk completes. Throws for one that is compressed or too long. */
  read(chunk: Buffer): Buffer[] {
    this.held.push(chunk);
    this.heldBytes += chunk.length;
    if (this.heldBytes < this.neededBytes) return [];
    const bytes = this.held.length === 1 ? chunk : Buffer.concat(this.held);
    const messages: Buffer[] = [];
    let at = 0;
    for (;;) {
      this.heldBytes = bytes.length - at;
      this.neededBytes =
        PREFIX_BYTES + (this.heldBytes < PREFIX_BYTES ? 0 : lengthAt(bytes, at, this.mayEnd));
      if (this.heldBytes < this.neededBytes) break;
      const isEnd = bytes[at] === END_FRAME;
      const payload = bytes.subarray(at + PREFIX_BYTES, (at += this.neededBytes));
      if (isEnd) this.end = payload;
      else messages.push(payload);
    }
    this.held = this.heldBytes > 0 ? [bytes.subarray(at)] : [];
    return messages;
  }
}

/** Tells of each message as soon as its prefix has come, and keeps none of it. */
export class FrameLengths {
  private prefixBytes = 0;
  private compressed = false;
  private length = 0;
  private skipBytes = 0;

  constructor(private readonly begins: (length: number, compressed: boolean) => void) {}

  read(chunk: Buffer): void {
    let at = this.skipBytes;
    while (at < chunk.length) {
      const byte = chunk[at++];
      if (this.prefixBytes === 0) this.compressed = byte !== 0;
      this.length = this.prefixBytes === 0 ? 0 : this.length * 256 + byte;
      if (++this.prefixBytes < PREFIX_BYTES) continue;
      this.prefixBytes = 0;
      at += this.length;
      this.begins(this.length, this.compressed);
    }
    this.skipBytes = at - chunk.length;
  }
}

function lengthAt(bytes: Buffer, at: number, mayEnd: boolean): number {
  if (bytes[at] !== 0 && !(mayEnd && bytes[at] === END_FRAME))
    throw new RangeError('what it sent is not an uncompressed gRPC message');
  const length = bytes.readUInt32BE(at + 1);
  if (length > MAX_MESSAGE_BYTES) {
    throw new RangeError(`it sent a message of ${length} bytes, above ${MAX_MESSAGE_BYTES}`);
  }
  return length;
}
