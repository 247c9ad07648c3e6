// A backing store that is used only once it has shown the identity that the cluster has recorded.
// One URL can lead to different stores: on another machine, or under other credentials.

import type { Clock } from '../runtime/clock';
import { TorteError } from '../runtime/errors';
import type { BackingStore } from './backing-store';
import { STORE_CALL_MS, unlessAborted, withDeadline } from './deadline';
import { openBackingStore } from './index';

export class WrongStoreError extends TorteError {}

export class CheckedStore {
  private opened?: Promise<BackingStore>;
  private checked?: Promise<BackingStore>;
  private readonly closing = new AbortController();

  /** With no `identity`, it marks the store if need be, and takes the identity that it finds. */
  constructor(
    private readonly url: string,
    public identity: string,
    private readonly clock: Clock,
  ) {}

  /** After a failure, the next call asks the store again. */
  open(): Promise<BackingStore> {
    return (this.checked ??= withDeadline(
      this.clock,
      STORE_CALL_MS,
      this.closing.signal,
      (signal) => unlessAborted(this.check(signal), signal),
    ).catch((error: unknown) => {
      this.checked = undefined;
      throw error;
    }));
  }

  close(): void {
    this.closing.abort();
    this.opened?.then((store) => store.close()).catch(() => undefined);
  }

  /** Asks the store, whatever it said before. */
  async check(signal: AbortSignal): Promise<BackingStore> {
    const store = await (this.opened ??= openBackingStore(this.url).catch((error: unknown) => {
      this.opened = undefined;
      throw error;
    }));
    this.closing.signal.throwIfAborted();
    const found = await store.identity(this.identity === '', signal);
    if (found === (this.identity ||= found)) return store;
    throw new WrongStoreError(
      'CONFLICT',
      `${this.url} is not the backing store that this cluster has used: give the Master that one ` +
        'as --backing, and let every provider reach it there, or start a new cluster in an empty --dir',
    );
  }
}
