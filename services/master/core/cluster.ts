// The leader's state: the metadata, and what it knows only while it leads. The files beside this
// one are functions over it, one file to an operation or a rule.

import type {
  JournalRecord,
  ProviderInfo,
  SegmentRecord,
} from '../../../packages/protocol/messages';
import { Fences } from './fences';
import type { LeaseEntry, Metadata } from './metadata';
import { Outbox } from './output';
import { Pins, type Pin } from './pins';
import { Placement } from './placement';
import type { SlabAllocator } from './slab-allocator';
import { Space } from './space';
import type { ShardSizes } from './stored-object';

export interface CoreSettings extends ShardSizes {
  /** The address that this Master advertises. */
  address: string;
  leaseMs: number;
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

export interface Member {
  readonly id: number;
  readonly lease: LeaseEntry;
  session?: number;
  attempt: number;
  heardMs: number;
  settledBelow: number;
  /** By the id of the lookup. */
  readonly pins: Map<number, Pin>;
  provider?: Provider;
}

export interface Provider {
  info: ProviderInfo;
  /** The member that its present session belongs to. */
  member?: Member;
  heardMs: number;
  quiet: boolean;
  /** A writer has failed to reach it since it was last heard from. */
  suspect: boolean;
  readonly segments: Set<Segment>;
}

export type Presence = 'alive' | 'quiet';

export interface Segment {
  readonly id: number;
  record: SegmentRecord;
  provider: Provider;
  /** None for exposed memory. */
  readonly allocator?: SlabAllocator;
  /** The provider's process has said that it serves this id. */
  serving: boolean;
  presence: Presence;
}

/** Work too long for one step. It yields after each slice. */
export type Job = Generator<void, void, void>;

/** 0.1 s of the clock that floors them, so a restart never puts versions ahead of that clock. */
const VERSIONS_PER_RESERVATION = 100_000;
/** A longer gap between events means that the Master itself stalled, and is nobody's fault. */
const LONGEST_COUNTED_GAP_MS = 250;

export class Cluster {
  readonly out = new Outbox();
  readonly members = new Map<number, Member>();
  readonly sessions = new Map<number, Member>();
  readonly providers = new Map<string, Provider>();
  readonly segments = new Map<number, Segment>();
  readonly jobs: Job[] = [];
  readonly space = new Space(this);
  readonly placement = new Placement(this);
  readonly pins = new Pins(this);
  readonly fences = new Fences(this);

  /** Higher than that of any earlier leader. */
  term = 0;
  /** Time that this Master has been awake. It never runs faster than real time. */
  nowMs = 0;
  private monotonicMs: number;
  private lastVersion: number;

  constructor(
    readonly metadata: Metadata,
    readonly settings: CoreSettings,
    readonly environment: Environment,
  ) {
    this.monotonicMs = environment.monotonicMs();
    this.lastVersion = metadata.cluster.reservedVersion;
  }

  readClock(): void {
    const monotonicMs = this.environment.monotonicMs();
    this.nowMs += Math.min(monotonicMs - this.monotonicMs, LONGEST_COUNTED_GAP_MS);
    this.monotonicMs = monotonicMs;
  }

  /** The only way in which the leader changes the metadata. */
  record(record: JournalRecord): void {
    this.metadata.apply(record);
    this.out.record(record);
  }

  /** Also names other things that must never be confused with one from before a restart. */
  nextVersion(): number {
    if (this.lastVersion === this.metadata.cluster.reservedVersion) {
      this.lastVersion = Math.max(this.lastVersion, Math.floor(this.environment.wallMs() * 1000));
      const reservedVersion = this.lastVersion + VERSIONS_PER_RESERVATION;
      this.record({ cluster: { ...this.metadata.cluster, reservedVersion } });
      this.out.sync('first');
    }
    return ++this.lastVersion;
  }
}
