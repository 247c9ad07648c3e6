// Allocates and registers the memory that transfers move fastest: page-aligned, on huge pages, and
// already faulted in. NICs reach it directly.

import { markAsUntransferable } from 'node:worker_threads';
import { addon } from './addon';

export interface Registration {
  close(): void;
}

/** A zeroed, page-aligned Buffer, which the collector frees. */
export function allocate(bytes: number): Buffer {
  return bytes === 0 ? Buffer.alloc(0) : addon().allocate(bytes);
}

const registered = new Map<Registration, Uint8Array>();

/** Holds the buffer until `close`. A thread faults it in, on huge pages where it can. */
export function register(buffer: Uint8Array): Registration {
  const stopPreparing = addon().prepare(buffer);
  // Transferred away, the memory could be freed while NICs still take it for this buffer.
  markAsUntransferable(buffer.buffer);
  const undeclare = addon().declare(buffer);
  const registration: Registration = {
    close() {
      stopPreparing();
      undeclare();
      registered.delete(registration);
    },
  };
  registered.set(registration, buffer);
  return registration;
}

export function addressOf(buffer: Uint8Array): bigint {
  return addon().addressOf(buffer);
}
