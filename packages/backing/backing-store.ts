// The interface of a backing store: slow, durable storage behind the pool. It does not rely on
// conditional writes for ordering. A change is begun, its token is journaled, and only then is it
// made, so that a later worker can revoke it.
//
// Failures are TorteErrors: UNAVAILABLE if trying again may help, DENIED if the store refuses.

import { TorteError } from '../runtime/errors';
import type { BackingObject } from '../protocol/messages';

export interface BackingStore {
  /** Tells this store from any other. Only a Master passes `create`, which may mark a new one. */
  identity(create: boolean, signal?: AbortSignal): Promise<string>;
  head(key: Buffer, signal?: AbortSignal): Promise<BackingObject | undefined>;
  /** Exactly `length` bytes. Fails with NOT_FOUND, or with CONFLICT if the tag has changed. */
  read(
    key: Buffer,
    tag: string,
    start: number,
    length: number,
    signal?: AbortSignal,
  ): AsyncIterable<Uint8Array>;
  /** Every object that Torte wrote, in pages. */
  list(signal?: AbortSignal): AsyncIterable<BackingObject[]>;
  /** Changes nothing that a reader of the store can see. */
  beginUpload(object: BackingObject, signal?: AbortSignal): Promise<Upload>;
  beginRemoval(key: Buffer, signal?: AbortSignal): Promise<Removal>;
  /** Afterwards the change with this token has either happened or never will, unless it is irrevocable. */
  revoke(key: Buffer, token: string, signal?: AbortSignal): Promise<void>;
  /** Revokes every unfinished change that Torte began more than `olderThanMs` ago. */
  sweep(olderThanMs: number, signal?: AbortSignal): Promise<void>;
  close(): void;
}

export interface Upload {
  readonly token: string;
  /** Every part but the last has this size, a multiple of 64 KiB. An empty object has one part. */
  readonly partBytes: number;
  /** Parts count from 0, and may be written at once and in any order. */
  writePart(index: number, bytes: Buffer, signal?: AbortSignal): Promise<void>;
  /** Replaces the object atomically and durably. */
  complete(signal?: AbortSignal): Promise<void>;
}

export interface Removal {
  readonly token: string;
  /** `revoke` cannot stop it, though it is refused if it arrives 15 minutes after it was begun. */
  readonly irrevocable: boolean;
  /** Sends one request and never repeats it. Throws UnansweredError if that may still take effect. */
  perform(signal?: AbortSignal): Promise<void>;
}

export class UnansweredError extends TorteError {}
