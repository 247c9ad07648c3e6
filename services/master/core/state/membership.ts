// The members, providers and segments that a leader knows of, and what each member holds. Only the
// `record`, `info` and `lease` fields are journaled.

import type {
  GrantRecord,
  PathFault,
  ProviderInfo,
  Result,
  RetiredRecord,
  SegmentRecord,
  TransportReport,
} from '../../../../packages/protocol/messages';
import type { TorteError } from '../../../../packages/runtime/errors';
import type { IdMap } from '../../../../packages/runtime/id-map';
import type { LeaseEntry } from '../index/metadata';
import type { SlabAllocator } from '../slabs/slab-allocator';

export interface Member {
  readonly id: number;
  readonly lease: LeaseEntry;
  session?: number;
  attempt: number;
  heardMs: number;
  settledBelow: number;
  /** By the id of the lookup. */
  readonly pins: IdMap<Pin>;
  readonly waits: Map<number, Wait>;
  /** How many things its session awaits room or the backing store for. */
  deferred: number;
  /** The size of its open grants that were made ahead of need. */
  spareBytes: number;
  /** Where it took its lease from, if that was under this leader. */
  address?: string;
  /** When it was last granted a further part of a large put. */
  advancedMs?: number;
  provider?: Provider;
  /** Its tokens lack the client role. */
  flushesOnly?: boolean;
  /** As of its last renewal. */
  transports?: TransportReport;
  /** None while all its paths work. */
  paths?: BrokenPaths;
  /** Its session sends reports of its paths, which an older client's does not. */
  reportsPaths?: boolean;
}

/** Only the leader that made a grant knows when, and its size if it was made ahead of need. */
export type Grant = GrantRecord & { spareBytes?: number; sinceMs?: number };

/** What one member cannot use, by its own word. It counts for that member alone. */
export interface BrokenPaths {
  readonly faults: readonly PathFault[];
  /** Segments that are slow for it, fail its writes, or are out of its reach. */
  readonly avoided: readonly number[];
  /** Those out of its reach. */
  readonly unreachable: readonly number[];
}

export interface Provider {
  info: ProviderInfo;
  /** The member that its present session belongs to. */
  member?: Member;
  heardMs: number;
  quiet: boolean;
  /** It has failed to make a copy since it was last heard from. */
  suspect: boolean;
  /** Why the Master's calls do not reach it, though it renews its lease. */
  uncallable?: string;
  /** Its disk was lately said to fail writes. For status alone: planning goes by what is said now. */
  failedWrites?: { cause: string; untilMs: number };
  /** The members that say they cannot use it, each with one of its faults. */
  readonly witnesses: Record<'clients' | 'providers', Map<Member, PathFault>>;
  /** Since when some provider has been unable to reach its data port. */
  doubtedSinceMs?: number;
  /** Several have been unable to for --repair-after, so its copies add no safety. */
  isolated?: boolean;
  /** The latest Hello and RegisterSegment of its present process. Earlier ones are out of date. */
  latest: { attempt: number; registration: number };
  readonly segments: Set<Segment>;
}

export type Presence = 'alive' | 'quiet' | 'lost';

export interface Segment {
  readonly id: number;
  record: SegmentRecord;
  provider: Provider;
  /** None for exposed memory. */
  readonly allocator?: SlabAllocator;
  /** Whether the provider's process has said that it serves this id. One that it disowns is removed once empty. */
  claim: 'undeclared' | 'served' | 'disowned';
  /** What its own provider says of its disk. */
  diskFault?: PathFault;
  presence: Presence;
  /** When it was last alive, or else when it became known. */
  aliveAtMs: number;
  /** Until then it is new to the pool, and gets no more than a fair share of writes. */
  readonly settlesAtMs: number;
  /** While it drains: what keeps a block from leaving, and since when nothing has left. */
  setback?: { cause: TorteError; sinceMs: number; usedBytes: number };
}

/** A reader's hold on a version, which keeps its blocks from being reused. */
export interface Pin {
  readonly version: number;
  /** The other pins of this version. */
  previous?: Pin;
  next?: Pin;
  holds?: Retirement[];
  cachedPlan?: CachedPlan;
}

/** Blocks that no key names any more, and how many pins still hold them. */
export interface Retirement {
  record: RetiredRecord;
  pinCount: number;
}

/** A plan that a client has cached, with its pin. */
export interface CachedPlan {
  readonly member: Member;
  readonly lookupId: number;
  readonly slot: number;
  /** In a cache, the size of the blocks that it pins. Otherwise 0. */
  readonly bytes: number;
  /** Counts revocations from 1, or is 0. */
  revocation: number;
  /** When it was made, last renewed for having been read, or revoked. */
  sinceMs: number;
  wasRead: boolean;
}

/**
 * Looks at the object again. It gives a result, which may be partial, or nothing, or throws.
 * `setback` is why work on the object has just failed.
 */
export type Check = (setback: TorteError | undefined) => Result | undefined;

/** An operation that is answered when its object reaches some state. */
export interface Wait {
  readonly slot: number;
  readonly member: Member;
  readonly id: number;
  readonly check: Check;
  /** The object is to be flushed without delay. */
  readonly urgent: boolean;
}
