// The storage behind a segment. DRAM is faulted in before it is lent, so that a provider which
// cannot hold its segment says so at start and not in the middle of a write.

import { TorteError } from '../runtime/errors';
import { formatSize, MiB } from '../runtime/sizes';
import { addon, type NativeMedium } from './addon';
import { memoryHeadroom } from './memory-headroom';
import type { RawSpan } from './transfer';

export interface SegmentMedium {
  readonly sizeBytes: number;
  /** Where this process has it mapped, until `close`. A disk has none. */
  readonly address: bigint | undefined;
  /** The memory goes once no server serves it and no client has it mapped. */
  close(): void;
}

/** Left for the process's own heap, page tables and socket buffers. */
const SPARE_BYTES = 32 * MiB;

const natives = new WeakMap<SegmentMedium, NativeMedium>();
let fillingBytes = 0;

/** With `fd`, the segment is the start of that file in tmpfs, which must be long enough. */
export async function createDramSegment(sizeBytes: number, fd?: number): Promise<SegmentMedium> {
  const headroom = memoryHeadroom();
  const freeBytes = Math.max(headroom.bytes - fillingBytes - SPARE_BYTES, 0);
  if (sizeBytes > freeBytes) {
    throw new TorteError(
      'FULL',
      `cannot lend ${formatSize(sizeBytes)} of memory: ${headroom.limitedBy} has room for ` +
        `${formatSize(freeBytes)}; choose a smaller segment or free some memory`,
    );
  }
  const native = new (addon().Medium)(sizeBytes, fd);
  fillingBytes += sizeBytes;
  try {
    await native.fill();
  } catch (error) {
    native.close();
    throw error;
  } finally {
    fillingBytes -= sizeBytes;
  }
  return mediumOf(native, sizeBytes, native.address);
}

/** For small scratch space: it takes neither time nor memory until it is written. */
export function createSparseSegment(sizeBytes: number): SegmentMedium {
  const native = new (addon().Medium)(sizeBytes);
  return mediumOf(native, sizeBytes, native.address);
}

/** Over a file that `createDramSegment` once filled. It touches no page, so size costs no time. */
export function attachDramSegment(sizeBytes: number, fd: number): SegmentMedium {
  const native = new (addon().Medium)(sizeBytes, fd);
  return mediumOf(native, sizeBytes, native.address);
}

/**
 * Memory that the caller owns, and keeps in place until the server's `withdraw` or `close` has
 * resolved. It is never mapped by a peer nor lent to the kernel, so nothing touches it after that.
 */
export function wrapMemory({ address, length }: RawSpan): SegmentMedium {
  return mediumOf(new (addon().Medium)(length, address), length, address);
}

export function mediumOf(
  native: NativeMedium,
  sizeBytes: number,
  address: bigint | undefined,
): SegmentMedium {
  const medium = { sizeBytes, address, close: () => native.close() };
  natives.set(medium, native);
  return medium;
}

export function nativeMediumOf(medium: SegmentMedium): NativeMedium {
  const native = natives.get(medium);
  if (!native) throw new TorteError('INVALID', 'not a medium: make one with createDramSegment');
  return native;
}
