// The interface to etcd that the election and the journal use. A call fails only with an
// EtcdFailure, and one that fails may still take effect, then or later.

import type { Cancel } from '../../../packages/runtime/clock';

/** From `key` up to but not including `end`, or `key` alone. */
export interface Range {
  key: string;
  end?: string;
}

export interface Row {
  key: string;
  value: Buffer;
  createRevision: number;
  /** '0' without one. */
  lease: string;
}

/** A missing key has create revision 0, and equals no value. */
export type Guard = { key: string; createRevision: number } | { key: string; value: Buffer };

export type Operation =
  | { get: Range; limit?: number }
  | { put: string; value: Buffer; lease?: string }
  | { remove: Range };

export interface Transaction {
  guards?: Guard[];
  onSuccess: Operation[];
  onFailure?: Operation[];
}

export interface Outcome {
  succeeded: boolean;
  revision: number;
  /** For each operation that ran, in key order. Only a `get` has any. */
  rows: Row[][];
}

export class EtcdFailure extends Error {
  constructor(
    message: string,
    /** etcd is over its quota, and takes only reads and removals. */
    readonly full = false,
    /** Every member refuses this Master's credentials, or it theirs, until this is done. */
    readonly remedy?: string,
  ) {
    super(message);
  }
}

export interface Etcd {
  /** For messages. */
  readonly name: string;
  /** Linearizable. */
  transact(transaction: Transaction): Promise<Outcome>;
  /** Only a hint to read again: it may miss a change, or tell of none. */
  watch(range: Range, changed: () => void): Cancel;
  grant(ttlSeconds: number): Promise<string>;
  /** False if the lease has ended. True only on the word of a member that has a quorum. */
  keepAlive(lease: string, timeoutMs: number): Promise<boolean>;
  revoke(lease: string): Promise<void>;
  /** Forgets the history before a revision. */
  compact(revision: number): Promise<void>;
  /**
   * Compacts all history, defragments each member, and lifts the quota's alarm. False, after a short
   * pause, while another Master is doing so.
   */
  reclaimSpace(): Promise<boolean>;
  close(): void;
}

/** Lets every other error through, since that is a bug or a reason to stop. */
export function asFailure(error: unknown): EtcdFailure {
  if (error instanceof EtcdFailure) return error;
  throw error;
}
