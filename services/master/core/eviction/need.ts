// A need for room, and a count of how far some bytes go towards meeting it.

import type { CacheTier } from '../index/blocks';
import type { Provider } from '../state/membership';

/** The segments of a tier that take blocks, less some that a writer cannot use. */
export interface Area {
  tier: CacheTier;
  excluded: readonly number[];
}

/** Room that is wanted in one tier. */
export interface Need extends Area {
  /** Of one copy. */
  bytes: number;
  /** Each on another provider. */
  copies: number;
}

/** A provider holds one copy at most, so what it has beyond that counts for nothing. */
export class Tally {
  private readonly byProvider = new Map<Provider, number>();
  private shortBytes: number;

  constructor(private readonly need: Need) {
    this.shortBytes = need.bytes * need.copies;
  }

  get isMet(): boolean {
    return this.shortBytes <= 0;
  }

  wantsMoreOf(provider: Provider): boolean {
    return !this.isMet && (this.byProvider.get(provider) ?? 0) < this.need.bytes;
  }

  add(provider: Provider, bytes: number): void {
    const before = this.byProvider.get(provider) ?? 0;
    const after = Math.min(before + bytes, this.need.bytes);
    this.byProvider.set(provider, after);
    this.shortBytes -= after - before;
  }
}
