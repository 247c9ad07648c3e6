// What every part of the core shares: the metadata, the members, the clock, the next output and the
// queue of background jobs. It decides nothing.

import { sameSecret } from '../../../../packages/protocol/auth/secrets';
import type {
  CacheStats,
  JournalRecord,
  Lease,
  ObjectRecord,
} from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Metadata } from '../index/metadata';
import { JOURNAL_FULL, type JournalRoom } from './journal-room';
import type { Grant, Member, Provider, Segment } from './membership';
import { Outbox } from './output';
import type { CoreSettings, Environment, TokenCheck } from './settings';

/** Work too long for one step. It yields after each slice. */
export type Job = Generator<void, void, void>;

/** A flushed version that a cache has failed to load. */
export interface UnloadableVersion {
  readonly key: Buffer;
  /** Of the object in the backing store, if its bytes were wrong. */
  readonly damagedTag?: string;
  readonly sinceMs: number;
  checkAtMs: number;
}

/** 0.1 s of the clock that floors them, so a restart never puts versions ahead of that clock. */
const VERSIONS_PER_RESERVATION = 100_000;
/** A longer gap between events means that the Master itself stalled, and is nobody's fault. */
const LONGEST_COUNTED_GAP_MS = 250;

export class State {
  /** With none, the Master asks for no token. */
  tokenCheck?: TokenCheck;
  readonly out = new Outbox();
  readonly members = new Map<number, Member>();
  readonly sessions = new Map<number, Member>();
  readonly providers = new Map<string, Provider>();
  readonly segments = new Map<number, Segment>();
  /** Members from before this leader that have yet to say which pins they hold. */
  readonly undeclared = new Set<number>();
  /** Providers that the Master cannot call, that are doubted, or that report a broken path. */
  readonly impaired = new Set<Provider>();
  /** By version. */
  readonly unloadable = new Map<number, UnloadableVersion>();
  readonly jobs: Job[] = [];
  readonly cacheStats: CacheStats = {
    dramHits: 0,
    ssdHits: 0,
    backingHits: 0,
    misses: 0,
    evictions: 0,
    demotions: 0,
    promotions: 0,
    expirations: 0,
  };

  journalRoom: JournalRoom = 'plenty';
  /** Only in a cache: the backing store does not answer the Master, so nothing can be loaded. */
  backingIsDown = false;
  /** The sum of the members' `spareBytes`. */
  spareBytes = 0;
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
    if (record.grant) this.countSpare(record.grant);
    this.metadata.apply(record);
    this.out.record(record);
  }

  private countSpare(grant: Grant): void {
    if (this.spareBytes === 0 && !grant.spareBytes) return;
    const member = this.members.get(grant.memberId);
    if (!member) return;
    const change = spareIn(grant) - spareIn(this.metadata.grants.get(member.id)?.get(grant.id));
    member.spareBytes += change;
    this.spareBytes += change;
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

function spareIn(grant: Grant | undefined): number {
  return grant?.blocks.length && grant.connections.length === 0 ? (grant.spareBytes ?? 0) : 0;
}

export function findMember(state: State, lease: Lease | undefined): Member | undefined {
  if (!lease?.clusterId.equals(state.metadata.cluster.id)) return undefined;
  const member = state.members.get(lease.memberId);
  return member && sameSecret(member.lease.record.secret, lease.secret) ? member : undefined;
}

export function getSegment({ segments }: State, id: number): Segment {
  const segment = segments.get(id);
  if (!segment) throw new TorteError('NOT_FOUND', `there is no segment ${id}`);
  return segment;
}

export function checkJournalRoom({ journalRoom }: State): void {
  if (journalRoom !== 'plenty') throw new TorteError('FULL', JOURNAL_FULL);
}
