// Finds and loads the native addon, on first use, so that code which moves no bytes runs without it.
// The types here mirror native/bindings; nothing outside this package sees them.

import { join, resolve } from 'node:path';
import { TorteError } from '../runtime/errors';
import type { NicPair, NvmeofTarget, RdmaKey } from '../protocol/messages';
import { packageRoot } from '../runtime/package-root';
import type { NvmeDevice, RdmaDevices } from './devices';
import type { RawSpan, Transport, TransferResult } from './transfer';

export interface NativeEngine {
  setIdentity(clusterId: Uint8Array, memberId: number): void;
  addSegment(
    id: number,
    sizeBytes: number,
    dataAddress: string,
    shmSocket: string,
    credential: Uint8Array,
    nvmeof: NvmeofTarget | undefined,
    hasRdma: boolean,
  ): void;
  removeSegment(id: number): void;
  /** Checks a transfer and holds it for the next `flush`. */
  stage(
    id: number,
    write: boolean,
    plan: Uint8Array,
    start: number,
    length: number,
    buffers: readonly (Uint8Array | RawSpan)[],
    checksums: Uint8Array | undefined,
  ): void;
  /**
   * Results that are ready at once are delivered before it returns. With few transfers pending, small
   * ones are moved on the event loop.
   */
  flush(pendingTransfers: number): void;
  cancel(id: number): void;
  keepAlive(alive: boolean): void;
  bytesByTransport(): Partial<Record<Transport, number>>;
  transportOf(segmentId: number): Transport | undefined;
  fallbacks(): string[];
  connectRdma(segmentId: number): Promise<NicPair[]>;
  close(): void;
}

/** Transfers that completed without a fault come as bare ids, since nearly all do. */
export type NativeResults = (number | (TransferResult & { id: number }))[];

export interface DiskFacts {
  /** From the header. */
  uid: Buffer;
  /** Open until the medium is closed. */
  fd: number;
  /** The header and the segment. */
  fileBytes: number;
  /** False where the file system refuses direct I/O. */
  direct: boolean;
  backend: 'io_uring' | 'threads';
}

export interface NativeMedium {
  readonly address: bigint;
  fill(): Promise<void>;
  describeDisk(): DiskFacts;
  close(): void;
}

export interface NativeServer {
  readonly port: number;
  serve(clusterId: Uint8Array, segmentId: number, medium: NativeMedium): void;
  pin(medium: NativeMedium): Promise<RdmaKey[]>;
  unpin(medium: NativeMedium): void;
  withdraw(segmentId: number): Promise<boolean>;
  fence(memberId: number, connectionIds: readonly number[] | undefined): Promise<boolean>;
  setRoster(lastMemberId: number, memberIds: readonly number[]): void;
  close(): Promise<boolean>;
}

interface Addon {
  Engine: new (
    transports: readonly Transport[],
    threads: number,
    stallMs: number,
    congestion: string,
    connectionsPerPeer: number,
    onResults: (results: NativeResults) => void,
    rdmaDevices: readonly string[],
    rdmaQueuePairs: number,
  ) => NativeEngine;
  Medium: {
    new (sizeBytes: number, fileOrBorrowedAddress?: number | bigint): NativeMedium;
    new (sizeBytes: number, diskPath: string, useThreads: boolean): NativeMedium;
  };
  Server: new (
    host: string,
    port: number,
    key: Uint8Array,
    shmSocket: string,
    congestion: string,
    threads: number,
    rdmaDevices: readonly string[],
  ) => NativeServer;
  /** `device` may be called once `done` has resolved. */
  attachNvmeof(target: NvmeofTarget): { done: Promise<boolean>; device(): NvmeDevice };
  allocate(bytes: number): Buffer;
  prepare(buffer: Uint8Array): () => void;
  /** Lets NICs reach the buffer until the result is called. */
  declare(buffer: Uint8Array): () => void;
  addressOf(buffer: Uint8Array): bigint;
  rdmaDevices(): RdmaDevices;
  gpuNames(): string[];
  checkGpuMemory(device: number, address: bigint, length: number): void;
  hasIoUring(): boolean;
  crc32c(bytes: Uint8Array): number;
  /** Each gives 0 or an errno. */
  lockFile(fd: number): number;
  reserveFileSpace(fd: number, offset: number, length: number): number;
}

let loaded: Addon | undefined;

export function addon(): Addon {
  return (loaded ??= load());
}

function load(): Addon {
  const path = resolve(process.env.TORTE_ADDON || join(packageRoot(), 'build/Release/torte.node'));
  const module = { exports: {} };
  try {
    process.dlopen(module, path);
  } catch (error) {
    throw new TorteError(
      'UNAVAILABLE',
      `cannot load the native engine (${(error as Error).message}): ` +
        `run "npx cmake-js compile" in ${packageRoot()}, or set TORTE_ADDON to a built torte.node`,
    );
  }
  return module.exports as Addon;
}
