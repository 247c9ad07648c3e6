// The limits that users meet, or that both ends of a call must agree on. One that bounds a single
// module's own queue is declared in that module.

import { GiB, KiB, MiB } from '../runtime/sizes';

export const SESSION_VERSION = 1;
export const DEFAULT_MASTER = '127.0.0.1:7400';
export const DEFAULT_HTTP = '127.0.0.1:7480';

export const MAX_KEY_BYTES = 1024;
export const MAX_NAME_BYTES = 255;
export const MAX_OBJECT_BYTES = 256 * GiB;
/** In each tier. */
export const MAX_REPLICAS = 16;

export const CHECKSUM_SPAN_BYTES = 64 * KiB;
export const MIN_SHARD_BYTES = CHECKSUM_SPAN_BYTES;
export const MAX_SHARD_BYTES = 16 * MiB;
export const MAX_ALLOCATION_BYTES = GiB;

export const MIN_SEGMENT_BYTES = MiB;
export const MAX_SEGMENT_BYTES = 65_536 * GiB;
export const MAX_SEGMENTS = 65_536;
export const MAX_MEMBERS = 65_536;

/** Of an answer, such as the plan of the largest object. Requests have theirs in server-limits.ts. */
export const MAX_MESSAGE_BYTES = 256 * MiB;
export const MAX_OPERATIONS_PER_MESSAGE = 1024;
export const MAX_KEYS_PER_EXISTS = 4096;
export const MAX_REQUESTS_PER_BATCH = 65_536;
/** Batches started through AsyncBatchTransfer that the Master remembers, running or not. */
export const MAX_TRANSFER_TASKS = 4096;
export const MAX_LIST_PAGE = 1000;
/** Of each kind: pins, allocations, and outcomes that the member has not settled. */
export const MAX_HELD_PER_MEMBER = 262_144;
/** Keys that wait for room or for the backing store. */
export const MAX_DEFERRED_PER_MEMBER = 65_536;
export const MAX_FLUSH_SYNCS_PER_MEMBER = 256;
/** One for each block of the largest allocation, at the default shard size. */
export const MAX_CONNECTIONS_PER_ABORT = 32_768;
export const DEFAULT_CLIENTS_PER_ADDRESS = 8192;

/** An upload to the backing store counts as progress for as long as it would take at 4 MB/s. */
export const SLOWEST_UPLOAD_BYTES_PER_MS = 4000;

/** Plans cached for further reads: by one client, and by all. */
export const MAX_CACHED_PLANS = 65_536;
export const MAX_KEPT_PINS = 1_048_576;
export const MAX_PLANS_PER_EXISTS = 256;

/** Tasks past these two wait in the client. */
export const MAX_RUNNING_TASKS = 4096;
export const MAX_RUNNING_BYTES = 256 * MiB;
export const MAX_UNFINISHED_TASKS = 1_000_000;
export const MAX_KEPT_STATUSES = 100_000;
/** The requests of batch transfers among those statuses. */
export const MAX_KEPT_REQUEST_STATUSES = 1_000_000;
export const MAX_BUFFERS_PER_TASK = 65_536;
/** The longest delay that a timer takes, about 24 days. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;

/** The bytes of checksums that cover `sizeBytes` of an object. */
export function checksumBytes(sizeBytes: number): number {
  return 4 * Math.ceil(sizeBytes / CHECKSUM_SPAN_BYTES);
}

/** In one member's report. More are dropped, and longer texts are cut. */
export const MAX_REPORTED_FALLBACKS = 8;
export const MAX_FALLBACK_CHARS = 512;

/** With one call: the caller's token, and those that it had before its file changed. */
export const MAX_TOKENS_PRESENTED = 4;

/** In one member's report of broken paths. More are dropped, and longer causes are cut. */
export const MAX_PATH_FAULTS = 256;
export const MAX_PATH_CAUSE_CHARS = 256;
