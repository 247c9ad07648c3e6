// Bytes, as tags. Each 64 KiB of a put has a tag that names the put and the place in it, and that is
// also its checksum. A buffer holds only the tags, and a segment holds one for each page.

import type { SegmentMedium } from '../../../packages/engine';
import { CHECKSUM_SPAN_BYTES, checksumBytes } from '../../../packages/protocol/limits';
import { GiB, KiB, MiB } from '../../../packages/runtime/sizes';
import type { Process } from '../world';

export const SPAN_BYTES = CHECKSUM_SPAN_BYTES;
export const PAGE_BYTES = 4 * KiB;
/** No put has these tags. */
export const [BLANK, FLIPPED, SCRIBBLED] = [0, -1, -2];
/** Wrong bytes that happen to have the right checksum. */
export const COLLIDING = -3;

/** The single byte that a trial of the backing store reads has no room for one. */
const TAG_BYTES = 4;
const SPANS_PER_PUT = 10_000;
const ADDRESSES_PER_MEDIUM = 2 ** 32;

export const tagOf = (putId: number, offset: number): number =>
  putId * SPANS_PER_PUT + offset / SPAN_BYTES;
export const putOf = (tag: number): number => Math.floor(tag / SPANS_PER_PUT);

export function tagsIn(buffer: Uint8Array): number[] {
  const tags: number[] = [];
  for (let at = 0; at < buffer.length; at += SPAN_BYTES)
    tags.push(at + TAG_BYTES > buffer.length ? BLANK : (buffer as Buffer).readInt32LE(at));
  return tags;
}

export function fill(buffer: Buffer, tagAt: (offset: number) => number): Buffer {
  for (let at = 0; at + TAG_BYTES <= buffer.length; at += SPAN_BYTES)
    buffer.writeInt32LE(tagAt(at), at);
  return buffer;
}

export function checksumsOf(buffer: Uint8Array): Buffer {
  const checksums = Buffer.alloc(checksumBytes(buffer.length));
  tagsIn(buffer).forEach((tag, at) => checksums.writeInt32LE(tag, 4 * at));
  return checksums;
}

/** Seeds use it in turn, which spares the collector megabytes that are never touched. */
const arena = Buffer.allocUnsafeSlow(GiB);
const allocateAfresh = Buffer.allocUnsafeSlow.bind(Buffer);
let usedBytes = 0;

function allocate(bytes: number): Buffer<ArrayBuffer> {
  const start = usedBytes;
  usedBytes += Math.ceil(bytes / SPAN_BYTES) * SPAN_BYTES;
  const buffer = usedBytes <= GiB ? arena.subarray(start, start + bytes) : allocateAfresh(bytes);
  fill(buffer, () => BLANK);
  return buffer;
}

/**
 * Has streams take their parts and windows from the arena too, for as long as the process lives. Fresh
 * ones set off a full collection every few seeds. Smaller buffers may be kept from one seed to the next.
 */
export function lendArenaToStreams(): void {
  Buffer.allocUnsafeSlow = (bytes) => (bytes > MiB ? allocate(bytes) : allocateAfresh(bytes));
}

export class Memory {
  /** By segment id, whether or not it is served just now. */
  readonly segments = new Map<number, Medium>();
  readonly media: Medium[] = [];
  readonly allocate = allocate;

  constructor() {
    usedBytes = 0;
  }

  newMedium(sizeBytes: number, isMemory: boolean): Medium {
    const address = isMemory ? BigInt(this.media.length * ADDRESSES_PER_MEDIUM) : undefined;
    const medium = new Medium(sizeBytes, address);
    this.media.push(medium);
    return medium;
  }

  at(address: bigint): { medium: Medium; offset: number } {
    const medium = this.media[Math.floor(Number(address) / ADDRESSES_PER_MEDIUM)];
    return { medium, offset: Number(address) % ADDRESSES_PER_MEDIUM };
  }
}

export class Medium implements SegmentMedium {
  segmentId = 0;
  gone = false;
  /** Copies over shared memory that are under way. The kernel's lock shows them to any provider. */
  readonly directWrites = new Set<{ memberId: number; process: Process }>();
  private readonly pages: Int32Array;

  constructor(
    readonly sizeBytes: number,
    readonly address: bigint | undefined,
  ) {
    this.pages = new Int32Array(sizeBytes / PAGE_BYTES);
  }

  /** At most one span. A mixture is no put's. */
  read(offset: number, length: number): number {
    const first = this.pages[offset / PAGE_BYTES];
    for (
      let page = Math.ceil((offset + length) / PAGE_BYTES) - 1;
      page > offset / PAGE_BYTES;
      page--
    )
      if (this.pages[page] !== first) return first === FLIPPED ? FLIPPED : SCRIBBLED;
    return first;
  }

  write(offset: number, length: number, tag: number): void {
    this.pages.fill(tag, offset / PAGE_BYTES, Math.ceil((offset + length) / PAGE_BYTES));
  }

  close(): void {
    this.gone = true;
  }
}
