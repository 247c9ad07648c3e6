// The functions of native/client/testing/addon.cc. Requests and items are those of torte_client.h.

import type { TransferResult } from '../../../packages/engine';
import type { TorteErrorCode } from '../../../packages/runtime/errors';
import { buildAddon } from './build-addon';

export const Operation = {
  put: 1,
  get: 2,
  fetch: 3,
  delete: 4,
  exists: 5,
  replicate: 7,
  sync: 8,
  streamOpen: 14,
  streamRead: 15,
  streamWrite: 16,
  streamCommit: 17,
  streamClose: 18,
} as const;

export const RequestFlag = {
  hasIfVersion: 1,
  hasDramReplicas: 2,
  hasNvmeofReplicas: 4,
  hasFlush: 8,
  hasLength: 16,
  unevictable: 32,
  allowStale: 64,
  callerAllocates: 128,
} as const;

export const ItemFlag = { found: 4, wantsMemory: 64 } as const;
export const ErrorKind = { final: 0, transient: 1, unreachable: 2 } as const;

export interface Request {
  operation: number;
  flags?: number;
  timeoutMs?: number;
  ifVersion?: number;
  dramReplicas?: number;
  nvmeofReplicas?: number;
  flush?: number;
  ttlMs?: number;
  offset?: number;
  length?: number;
  minVersion?: number;
  stream?: number;
}

/** Memory of this process. */
export interface Range {
  address: number;
  length: number;
}

export interface ItemResult {
  code: TorteErrorCode | 'OK';
  flags: number;
  message: string;
  version: number;
  size: number;
  bytes: number;
  /** An address. */
  data: number;
}

export interface CoreTransfer {
  writes: boolean;
  plan: Buffer;
  start: number;
  length: number;
  buffers: Range[];
  checksums?: Range;
}

/** native/client/world.h, and `changed` for the owner of a call. None may call back into the core. */
export interface CoreWorld {
  nowMs(): number;
  dial(wire: number, address: string, method: string): void;
  send(wire: number, message: Buffer): void;
  hangUp(wire: number, now: boolean): void;
  setIdentity(memberId: number): void;
  addSegment(id: number, sizeBytes: number, dataAddress: string): void;
  removeSegment(id: number): void;
  move(id: number, transfer: CoreTransfer, probedSegment: number): void;
  cancel(transfer: number): void;
  /** A call that has ended is freed once `settle` returns. */
  changed(call: number, ended: boolean, results: ItemResult[]): void;
}

/** native/client/core.h. The first argument is the number that `open` gave. */
export interface Addon {
  open(world: CoreWorld, addresses: string[], host: string, timeoutMs: number): number;
  /** If no core is left, gives how many blocks of memory they all have leaked. */
  destroy(core: number): number;
  start(core: number, call: number, request: Request, items: ({ key: string } & Range)[]): void;
  cancel(core: number, call: number): void;
  giveMemory(core: number, call: number, addresses: number[]): void;
  received(core: number, wire: number, message: Buffer): void;
  closed(core: number, wire: number, code: TorteErrorCode, message: string, kind: number): void;
  transferEnded(core: number, transfer: number, result: TransferResult): void;
  shutDown(core: number): void;
  settle(core: number): number;
  isFinished(core: number): boolean;
  addressOf(buffer: Buffer): number;
  /** It does not keep the memory alive. */
  view(address: number, length: number): Buffer;
}

let loaded: Addon | undefined;

/** Only a process's first call loads one: by default, that of the sources as they are. */
export function loadAddon(path?: string): Addon {
  if (loaded) return loaded;
  const library = { exports: {} as Addon };
  process.dlopen(library, path ?? buildAddon());
  return (loaded = library.exports);
}
