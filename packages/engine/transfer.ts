// The types of the engine's requests and results. The engine knows nothing of keys or versions: a
// transfer moves a window of one flat byte range between local buffers and remote segments.

import type { NvmeofTarget, RdmaAccess } from '../protocol/messages';

export { TRANSPORTS, type Transport } from '../protocol/transports';

/** The lease under which connections open. */
export interface Identity {
  /** 16 bytes. */
  clusterId: Uint8Array;
  memberId: number;
}

/** How to reach a segment. Segments of one provider share an endpoint, and so connections. */
export interface RemoteSegment {
  id: number;
  sizeBytes: number;
  /** `HOST:PORT` of the provider's data port. */
  dataAddress: string;
  /** The provider's Unix socket; a leading `@` names the abstract namespace. Empty for none. */
  shmSocket: string;
  /** HMAC-SHA-256, under the provider's key, of the cluster id and the member id (u64 LE). */
  credential: Uint8Array;
  /** Set if the segment is on a namespace that members may attach. */
  nvmeof?: NvmeofTarget;
  /** Set if its provider has registered it with RDMA devices. */
  rdma?: RdmaAccess;
}

/** Memory of this process that JavaScript does not own. The caller keeps it mapped. */
export interface RawSpan {
  address: bigint;
  length: number;
}

/** Memory on a GPU. The buffers of a transfer are all of this kind, or none is. */
export interface DeviceSpan extends RawSpan {
  device: number;
}

export interface Transfer {
  opcode: 'READ' | 'WRITE';
  /**
   * Packed TransferRequests (see `packages/protocol/plan.ts`), sorted by source offset and then by
   * rank. Requests with one source offset have one length and are copies of one shard: a WRITE goes
   * to all of them, and a READ takes the first that works, by rank and then by nearness.
   */
  plan: Uint8Array;
  /** The window of source offsets to move. The plan must cover it, and may cover more. */
  start: number;
  length: number;
  /** The window's bytes, in order. A READ checks and discards what does not fit. */
  buffers: readonly (Uint8Array | RawSpan | DeviceSpan)[];
  /**
   * One CRC-32C (u32 LE) for each 64 KiB of source offsets, beginning at the plan's first request,
   * whose offset is a multiple of 64 KiB; the last may cover less. A WRITE fills in those of its
   * window, which begins on such a multiple. A READ widens its window to whole checksums and
   * verifies them. Without this field bytes move unchecked, at any alignment.
   */
  checksums?: Uint8Array;
  /** It only tries the way to this segment, and its bytes are not counted as moved. */
  probes?: number;
  /** If this READ were given up, the Master might plan it from the backing store. */
  replannable?: boolean;
}

export type FaultCause =
  | 'unreachable' // no connection, or it broke
  | 'stalled' // no progress within the stall timeout
  | 'no-transport' // none of the allowed transports reaches the segment
  | 'unknown-segment' // not added to this engine, or not served at that endpoint
  | 'denied' // wrong cluster, credential or protocol version
  | 'fenced' // the provider has cut this member off
  | 'out-of-range'
  | 'corrupt' // a checksum did not match
  | 'io' // the medium failed
  | 'device' // the caller's GPU failed; it names no segment
  | 'canceled'; // a WRITE given up after it was sent

export interface Fault {
  cause: FaultCause;
  message: string;
  segmentId: number;
  /** The request's own target offset, as the plan has it. */
  targetOffset: number;
  /** Not 0 if written bytes may still land: the connection that the provider must cut off. */
  connectionId: number;
}

/** Arrives only once the engine has stopped touching the transfer's buffers. */
export interface TransferResult {
  state: 'COMPLETE' | 'FAILED' | 'CANCELED';
  /** A COMPLETE READ lists the copies that failed before another worked. */
  faults: readonly Fault[];
}
