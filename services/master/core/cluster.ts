// The leader's state: the metadata, and what it knows only while it leads. The files beside this
// one are functions over it, one file to an operation or a rule.

import type { TorteError } from '../../../packages/protocol/errors';
import type {
  BatchStatus,
  JournalRecord,
  ObjectRecord,
  ProviderInfo,
  SegmentRecord,
  TransportReport,
} from '../../../packages/protocol/messages';
import type { TokenCheck } from './admission';
import { Batches } from './batches';
import { Evictor } from './cache/evictor';
import { Expiry } from './cache/expiry';
import type { EvictionMode } from './cache/policies';
import { Usage } from './cache/usage';
import { Copies } from './copies';
import { Activity } from './counters';
import { Fences } from './fences';
import { FlushAttempts } from './flush-attempts';
import { FlushBacklog } from './flush-backlog';
import type { IdMap } from '../../../packages/runtime/id-map';
import type { JournalRoom } from './journal-room';
import { KeptPins } from './kept-pins';
import { Hoarding } from './hoarding';
import { Loads } from './loads';
import type { LeaseEntry, Metadata } from './metadata';
import { Outbox } from './output';
import { Pins, type Pin } from './pins';
import { Placement } from './placement';
import { Probes } from './probes';
import { Repair } from './repair';
import { RoomQueue } from './room-queue';
import { Scrub } from './scrub';
import type { SlabAllocator } from './slab-allocator';
import { Space } from './space';
import { StagedReads } from './staged-reads';
import type { ShardSizes } from './stored-object';
import { Waits, type Wait } from './waits';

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
  /** Where it took its lease from, if that was under this leader. */
  address?: string;
  /** When it was last granted a further part of a large put. */
  advancedMs?: number;
  provider?: Provider;
  /** Its tokens lack the client role. */
  flushesOnly?: boolean;
  /** As of its last renewal. */
  transports?: TransportReport;
}

export interface Provider {
  info: ProviderInfo;
  /** The member that its present session belongs to. */
  member?: Member;
  heardMs: number;
  quiet: boolean;
  /** A writer has failed to reach it since it was last heard from. */
  suspect: boolean;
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
  /** The provider's process has said that it serves this id. */
  serving: boolean;
  presence: Presence;
  /** When it was last alive, or else when it became known. */
  aliveAtMs: number;
  /** Until then it is new to the pool, and gets no more than a fair share of writes. */
  readonly settlesAtMs: number;
  /** While it drains: what keeps a block from leaving, and since when nothing has left. */
  setback?: { cause: TorteError; sinceMs: number; usedBytes: number };
}

/** Work too long for one step. It yields after each slice. */
export type Job = Generator<void, void, void>;

/** 0.1 s of the clock that floors them, so a restart never puts versions ahead of that clock. */
const VERSIONS_PER_RESERVATION = 100_000;
/** A longer gap between events means that the Master itself stalled, and is nobody's fault. */
const LONGEST_COUNTED_GAP_MS = 250;

export class Cluster {
  /** With none, the Master asks for no token. */
  tokenCheck?: TokenCheck;
  readonly out = new Outbox();
  readonly members = new Map<number, Member>();
  readonly sessions = new Map<number, Member>();
  readonly providers = new Map<string, Provider>();
  readonly segments = new Map<number, Segment>();
  readonly jobs: Job[] = [];
  readonly space = new Space(this);
  readonly placement = new Placement(this);
  readonly pins = new Pins(this);
  readonly keptPins = new KeptPins(this);
  readonly fences = new Fences(this);
  readonly batches = new Batches(this);
  readonly copies = new Copies(this);
  readonly repair = new Repair(this);
  readonly scrub = new Scrub(this);
  readonly waits = new Waits(this);
  readonly backlog = new FlushBacklog(this);
  readonly flushAttempts = new FlushAttempts(this);
  readonly probes = new Probes(this);
  readonly loads = new Loads(this);
  readonly stagedReads = new StagedReads(this);
  readonly room = new RoomQueue(this);
  readonly hoarding = new Hoarding(this);
  readonly leasesByAddress = new Map<string, number>();
  readonly usage = new Usage(this);
  readonly expiry = new Expiry(this);
  readonly activity = new Activity(this);
  readonly evictor: Evictor;
  /** Batches that callers asked for, by task id, the oldest first. */
  readonly transferTasks = new Map<number, BatchStatus>();

  journalRoom: JournalRoom = 'plenty';
  /** Higher than that of any earlier leader. */
  term = 0;
  /** Time that this Master has been awake. It never runs faster than real time. */
  nowMs = 0;
  /** Milliseconds since 1970. */
  wallMs = 0;
  private monotonicMs: number;
  private lastVersion: number;

  constructor(
    readonly metadata: Metadata,
    readonly settings: CoreSettings,
    readonly environment: Environment,
  ) {
    this.monotonicMs = environment.monotonicMs();
    this.lastVersion = metadata.cluster.reservedVersion;
    this.evictor = new Evictor(this);
    this.readClock();
  }

  readClock(): void {
    this.wallMs = Math.floor(this.environment.wallMs());
    const monotonicMs = this.environment.monotonicMs();
    this.nowMs += Math.min(monotonicMs - this.monotonicMs, LONGEST_COUNTED_GAP_MS);
    this.monotonicMs = monotonicMs;
  }

  /** Runs the first slice at once, which for most jobs is all of it. */
  begin(job: Job): void {
    if (!job.next().done) this.jobs.push(job);
  }

  /** The only way in which the leader changes the metadata. */
  record(record: JournalRecord): void {
    this.metadata.apply(record);
    this.out.record(record);
  }

  /** As `record`. Gives the slot that the key has, or had. */
  recordObject(object: ObjectRecord): number {
    this.out.record({ object });
    return this.metadata.setObject(object);
  }

  /** Later versions will be above this one, which a backing store has. */
  passVersion(version: number): void {
    if (version <= this.lastVersion) return;
    this.lastVersion = version;
    this.nextVersion();
  }

  /** Also names other things that must never be confused with one from before a restart. */
  nextVersion(): number {
    if (this.lastVersion >= this.metadata.cluster.reservedVersion) {
      this.lastVersion = Math.max(this.lastVersion, Math.floor(this.environment.wallMs() * 1000));
      const reservedVersion = this.lastVersion + VERSIONS_PER_RESERVATION;
      this.record({ cluster: { ...this.metadata.cluster, reservedVersion } });
      this.out.sync('first');
    }
    return ++this.lastVersion;
  }
}
