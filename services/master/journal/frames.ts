// The layout that journal files and snapshots share. docs/formats.md describes it.

import { crc32 } from 'node:zlib';
import { TorteError } from '../../../packages/runtime/errors';
import type { DiskFile } from './disk';

export { decodeGroup, encodeGroup } from './group-codec';

/** Covers the records, and the packed objects and blocks in them. */
export const FORMAT_VERSION = 1;
export const FILE_HEADER_BYTES = 64;
const FRAME_HEADER_BYTES = 28;
const READ_AHEAD_BYTES = 4 * 2 ** 20;

export type Magic = 'TORTEJNL' | 'TORTESNP';

export interface FileHeader {
  /** The last journal group that comes before the file's contents. */
  after: number;
  bootId: string;
}

export interface Frame {
  number: number;
  /** In a journal: the last group known to be on stable storage when this one was written. */
  mark: number;
  payload: Buffer;
}

export function packFileHeader(magic: Magic, { after, bootId }: FileHeader): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.write(magic, 0, 'latin1');
  header.writeUInt32LE(FORMAT_VERSION, 8);
  header.writeDoubleLE(after, 12);
  header.write(bootId, 20, 40, 'latin1');
  header.writeUInt32LE(crc32(header.subarray(0, 60)), 60);
  return header;
}

/** Gives nothing if it is not intact. */
export function readFileHeader(file: DiskFile, magic: Magic, path: string): FileHeader | undefined {
  if (file.size < FILE_HEADER_BYTES) return undefined;
  const header = file.read(0, FILE_HEADER_BYTES);
  if (header.toString('latin1', 0, 8) !== magic) return undefined;
  if (header.readUInt32LE(60) !== crc32(header.subarray(0, 60))) return undefined;
  const version = header.readUInt32LE(8);
  if (version !== FORMAT_VERSION) {
    throw new TorteError(
      'UNSUPPORTED',
      `${path} has format version ${version}, and this Torte reads ${FORMAT_VERSION}: upgrade Torte`,
    );
  }
  return {
    after: header.readDoubleLE(12),
    bootId: header.toString('latin1', 20, 60).replace(/\0+$/, ''),
  };
}

export function packFrame(number: number, mark: number, payload: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  frame.writeUInt32LE(payload.length, 0);
  frame.writeDoubleLE(number, 4);
  frame.writeDoubleLE(mark, 12);
  frame.writeUInt32LE(crc32(payload), 20);
  frame.writeUInt32LE(crc32(frame.subarray(0, 24)), 24);
  frame.set(payload, FRAME_HEADER_BYTES);
  return frame;
}

export class FrameReader {
  offset = FILE_HEADER_BYTES;
  private buffer: Buffer = Buffer.alloc(0);
  private bufferOffset = 0;

  constructor(private readonly file: DiskFile) {}

  get atEnd(): boolean {
    return this.offset >= this.file.size;
  }

  /** Gives nothing, and stays where it is, if no intact frame begins here. */
  next(): Frame | undefined {
    const header = this.header();
    const payload = header && this.bytes(this.offset + FRAME_HEADER_BYTES, header.readUInt32LE(0));
    if (!payload || header.readUInt32LE(20) !== crc32(payload)) return undefined;
    this.offset += FRAME_HEADER_BYTES + payload.length;
    return { number: header.readDoubleLE(4), mark: header.readDoubleLE(12), payload };
  }

  /** Whether the frame that begins here was cut short by the end of the file. */
  get isCutShort(): boolean {
    const payloadBytes = this.header()?.readUInt32LE(0) ?? 0;
    return this.offset + FRAME_HEADER_BYTES + payloadBytes > this.file.size;
  }

  /** Whether these bytes, though not intact, were once a last frame of this number. */
  resemblesLastFrame(number: number): boolean {
    const header = this.bytes(this.offset, FRAME_HEADER_BYTES);
    if (!header) return false;
    const length = header.readUInt32LE(0);
    const fits = length > 0 && this.offset + FRAME_HEADER_BYTES + length === this.file.size;
    return fits || header.readDoubleLE(4) === number;
  }

  /** Whether a frame begins here whose header is intact. */
  get hasHeader(): boolean {
    return this.header() !== undefined;
  }

  /** Every intact frame that can be found past a bad one, among those numbered as `expected` allows. */
  *salvage(expected: (number: number) => boolean): Generator<Frame, void, void> {
    for (this.offset++; !this.atEnd;) {
      const number = this.bytes(this.offset, FRAME_HEADER_BYTES)?.readDoubleLE(4);
      const frame = number !== undefined && expected(number) ? this.next() : undefined;
      if (frame) yield frame;
      else this.offset++;
    }
  }

  private header(): Buffer | undefined {
    const header = this.bytes(this.offset, FRAME_HEADER_BYTES);
    return header && header.readUInt32LE(24) === crc32(header.subarray(0, 24)) ? header : undefined;
  }

  private bytes(offset: number, length: number): Buffer | undefined {
    if (offset + length > this.file.size) return undefined;
    if (offset < this.bufferOffset || offset + length > this.bufferOffset + this.buffer.length) {
      const ahead = Math.min(this.file.size - offset, Math.max(length, READ_AHEAD_BYTES));
      this.buffer = this.file.read(offset, ahead);
      this.bufferOffset = offset;
    }
    return this.buffer.subarray(offset - this.bufferOffset, offset - this.bufferOffset + length);
  }
}

/** Names sort as their numbers do. */
export function fileName(kind: 'journal' | 'snapshot', after: number): string {
  return `${kind}-${String(after).padStart(16, '0')}`;
}

export function filesOf(
  names: readonly string[],
  kind: 'journal' | 'snapshot',
): { name: string; after: number }[] {
  return names
    .filter((name) => new RegExp(`^${kind}-\\d{16}$`).test(name))
    .sort()
    .map((name) => ({ name, after: Number(name.slice(kind.length + 1)) }));
}

export function damaged(path: string, how: string): TorteError {
  return new TorteError(
    'CORRUPT',
    `${path} is damaged: ${how}. Restore the directory from a backup, or move it aside to start ` +
      'with an empty index, which loses every object that is not in a backing store',
  );
}
