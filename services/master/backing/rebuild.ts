// Rebuilds the index from the objects in a backing store that it has never seen. The store's
// identity is journaled last, so a rebuild that is cut short is done again.

import type { BackingStore } from '../../../packages/backing/backing-store';
import { unlessAborted, withDeadline } from '../../../packages/backing/deadline';
import type { Clock } from '../../../packages/runtime/clock';
import { TransientError } from '../../../packages/runtime/errors';
import type { Log } from '../../../packages/runtime/log';
import type { BackingObject } from '../../../packages/protocol/messages';

export interface RebuildTarget {
  /** Resolves once they are in the journal. With `identity`, the Master then begins to serve. */
  restore(objects: readonly BackingObject[], identity?: string): Promise<void>;
  /** Gives members the reason why they are not served yet. */
  refuse(reason: string): void;
}

export interface RebuildParts {
  store: BackingStore;
  target: RebuildTarget;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
}

/** With the longest keys, a journal group of about half a MiB. */
const OBJECTS_PER_GROUP = 500;
const STEP_MS = 300_000;
const PROGRESS_EVERY_MS = 2000;

export async function rebuild(parts: RebuildParts, identity: string): Promise<void> {
  const { store, target, clock, log, signal } = parts;
  // An upload left by the cluster before must not land behind the listing.
  await withDeadline(clock, STEP_MS, signal, (limit) => store.sweep(0, limit));
  const listing = new AbortController();
  const pages = store.list(listing.signal)[Symbol.asyncIterator]();
  const nextPage = () =>
    withDeadline(clock, STEP_MS, signal, (limit) => unlessAborted(pages.next(), limit));
  let objects = 0;
  let toldMs = clock.nowMs();
  try {
    for (let page = await nextPage(); !page.done; page = await nextPage()) {
      for (let at = 0; at < page.value.length; at += OBJECTS_PER_GROUP)
        await target.restore(page.value.slice(at, at + OBJECTS_PER_GROUP));
      objects += page.value.length;
      target.refuse(
        `it is rebuilding its index from the backing store (${objects} objects so far)`,
      );
      if (clock.nowMs() - toldMs < PROGRESS_EVERY_MS) continue;
      toldMs = clock.nowMs();
      log.info({ objects }, 'rebuilding the index from the backing store');
    }
  } finally {
    listing.abort(new TransientError('UNAVAILABLE', 'the listing was given up'));
    pages.return?.().catch(() => undefined);
  }
  await target.restore([], identity);
  if (objects > 0) log.info({ objects }, 'rebuilt the index from the backing store');
}
