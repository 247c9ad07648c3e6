// What the core is given when it is made: the operator's settings, a clock and randomness.

import type { Role } from '../../../../packages/protocol/auth/tokens';
import type { ShardSizes } from '../index/stored-object';

export type EvictionMode = 'none' | 'lru' | 'adaptive';

export interface CoreSettings extends ShardSizes {
  /** The address that this Master advertises. */
  address: string;
  leaseMs: number;
  repairAfterMs: number;
  /** For the whole cluster. 0 is no limit. */
  repairBytesPerSecond: number;
  /** For each provider. 0 turns the scrub off. */
  scrubBytesPerSecond: number;
  /** The least time from the start of one pass to the next. */
  scrubIntervalMs: number;
  /** Empty for none. Providers are told both. */
  backingUrl: string;
  redisUrl: string;
  lazyDelayMs: number;
  readThrough: boolean;
  /** Objects in the backing store that Torte did not write may be replaced and removed. */
  overwriteForeign: boolean;
  evict: EvictionMode;
  /** A key is worth caching once it has been missed this often, each time within the window. */
  heatThreshold: number;
  heatWindowMs: number;
  clientsPerAddress?: number;
  /** For how long uncommitted grants may keep much of a tier from others. Without it, for ever. */
  writeGraceMs?: number;
}

/** All that the core takes from outside, apart from events. */
export interface Environment {
  monotonicMs(): number;
  wallMs(): number;
  /** In [0, 1). */
  random(): number;
  secretBytes(count: number): Buffer;
  hmac(key: Buffer, message: Buffer): Buffer;
}

/** Tokens are known here only by their digests. */
export type Digests = readonly Buffer[];
/** Whether any of the tokens has the role. */
export type TokenCheck = (digests: Digests, role: Role) => boolean;
