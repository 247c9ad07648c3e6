// The flushed versions that a cache has failed to load: gone from the backing store, altered there, or
// refused to every provider. They are misses until the store is seen to have them again. Nothing is
// removed or journaled, so an object that is restored comes back, and a new leader finds out afresh.

import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { isBacked } from '../state/backing-state';
import { storedObject } from '../state/readable';
import type { State, UnloadableVersion } from '../state/state';
import type { Probes } from './probes';

const MAX_VERSIONS = 65_536;
const CHECKS_AT_ONCE = 16;
const [FIRST_CHECK_MS, LONGEST_PAUSE_MS] = [1000, 30_000];
/** Bytes can also be damaged on their way, so even an unchanged object is tried again after this. */
const DISTRUST_MS = 600_000;

export class Unloadable {
  private checking = 0;

  constructor(
    private readonly state: State,
    private readonly probes: Probes,
  ) {}

  /** A read of the key at `version` has failed for good. `tag` is of the object that was read, if any was. */
  note(key: Buffer, version: number, error: TorteError, tag?: string): void {
    const { settings, unloadable, nowMs } = this.state;
    const passes = error instanceof TransientError || ['CONFLICT', 'INVALID'].includes(error.code);
    if (settings.evict === 'none' || passes || !this.isCurrent(key, version)) return;
    if (unloadable.size >= MAX_VERSIONS) unloadable.delete(unloadable.keys().next().value ?? 0);
    unloadable.set(version, {
      key: Buffer.from(key),
      damagedTag: error.code === 'CORRUPT' ? tag : undefined,
      sinceMs: nowMs,
      checkAtMs: nowMs + FIRST_CHECK_MS,
    });
  }

  /** Looks at a few in turn. */
  tick(): void {
    const { unloadable, nowMs, backingIsDown } = this.state;
    if (backingIsDown) return;
    let left = Math.min(unloadable.size, CHECKS_AT_ONCE - this.checking);
    for (const [version, entry] of unloadable) {
      if (left-- <= 0 || this.probes.isFull) return;
      unloadable.delete(version);
      if (!this.isCurrent(entry.key, version)) continue;
      unloadable.set(version, entry);
      if (nowMs >= entry.checkAtMs) this.check(version, entry);
    }
  }

  private check(version: number, entry: UnloadableVersion): void {
    entry.checkAtMs = Infinity;
    this.checking++;
    this.probes.ask(entry.key, (found) => {
      this.checking--;
      const { nowMs, unloadable } = this.state;
      const ageMs = nowMs - entry.sinceMs;
      entry.checkAtMs = nowMs + Math.min(ageMs / 2, LONGEST_PAUSE_MS);
      if (found instanceof TorteError || found?.version !== version) return;
      if (found.size !== storedObject(this.state, entry.key)?.size) return;
      if (found.tag !== entry.damagedTag || ageMs > DISTRUST_MS) unloadable.delete(version);
    });
  }

  private isCurrent(key: Buffer, version: number): boolean {
    const object = storedObject(this.state, key);
    return object?.version === version && isBacked(object);
  }
}
