// The metadata: all that outlives a Master's process. It changes only by `apply`, on the leader and on
// whoever replays the journal alike. What can be derived from it, such as free space, is not in it.

import {
  NO_BYTES,
  type ClusterRecord,
  type FlushRecord,
  type GrantRecord,
  type JournalRecord,
  type MemberRecord,
  type ObjectRecord,
  type OutcomeRecord,
  type ProviderInfo,
  type ReplicateConfig,
  type RetiredRecord,
  type SegmentRecord,
} from '../../../../packages/protocol/messages';
import { invariant } from '../../../../packages/runtime/errors';
import { IdMap } from '../../../../packages/runtime/id-map';
import { KeyIndex } from './key-index';

export interface LeaseEntry {
  record: MemberRecord;
  /** The version that each operation gave, by its id, until the member settles it. */
  outcomes: Map<number, number>;
  /** What each replicate among those operations changed the configuration from. */
  configsBefore: Map<number, ReplicateConfig>;
  settledBelow: number;
}

const SNAPSHOT_SLICE_RECORDS = 2048;
const SNAPSHOT_SLICE_BYTES = 512 * 1024;

/** A key as a string that a Map can hold, a character to a byte. */
export function keyName(key: Buffer): string {
  return key.toString('latin1');
}

function* slices<T>(items: readonly T[]): Generator<T[], void, void> {
  for (let at = 0; at < items.length; at += SNAPSHOT_SLICE_RECORDS) {
    yield items.slice(at, at + SNAPSHOT_SLICE_RECORDS);
  }
}

export class Metadata {
  cluster: ClusterRecord = {
    id: NO_BYTES,
    reservedVersion: 0,
    lastMemberId: 0,
    lastSegmentId: 0,
    backing: '',
  };
  readonly leases = new Map<number, LeaseEntry>();
  readonly providers = new Map<string, ProviderInfo>();
  readonly segments = new Map<number, SegmentRecord>();
  /** By member and then by id. A grant outlives its member until the member is fenced. */
  readonly grants = new Map<number, IdMap<GrantRecord>>();
  readonly retired = new Map<number, RetiredRecord>();
  /** By `keyName`. */
  readonly flushes = new Map<string, FlushRecord>();
  readonly index: KeyIndex;

  constructor(hashSeed: number) {
    this.index = new KeyIndex(hashSeed);
  }

  apply(record: JournalRecord): void {
    if (record.object) this.setObject(record.object);
    else if (record.grant) this.setGrant(record.grant);
    else if (record.outcome) this.setOutcome(record.outcome);
    else if (record.retired?.blocks.length) this.retired.set(record.retired.id, record.retired);
    else if (record.retired) this.retired.delete(record.retired.id);
    else if (record.objects) this.index.importEntries(record.objects);
    else if (record.flush) this.setFlush(record.flush);
    else if (record.cluster) this.cluster = record.cluster;
    else if (record.member) this.addLease(record.member);
    else if (record.memberRemoved) this.leases.delete(record.memberRemoved);
    else if (record.provider?.info)
      this.providers.set(record.provider.info.name, record.provider.info);
    else if (record.providerRemoved) this.providers.delete(record.providerRemoved);
    else if (record.segment) this.segments.set(record.segment.id, record.segment);
    else if (record.segmentRemoved) this.segments.delete(record.segmentRemoved);
    else throw new Error('a journal record of an unknown kind');
  }

  /**
   * Records from which `apply` rebuilds this, a slice at a time. It may change meanwhile, so the copy
   * is right only once the journal has been replayed over it, from no later than the first slice to
   * no earlier than the last.
   */
  *snapshot(): Generator<JournalRecord[], void, void> {
    const records: JournalRecord[] = [{ cluster: this.cluster }];
    for (const [memberId, { record, outcomes, configsBefore, settledBelow }] of this.leases) {
      records.push({ member: record });
      for (const [operationId, version] of outcomes) {
        const configBefore = configsBefore.get(operationId);
        records.push({ outcome: { memberId, operationId, version, settledBelow, configBefore } });
      }
    }
    for (const info of this.providers.values()) records.push({ provider: { info } });
    for (const segment of this.segments.values()) records.push({ segment });
    for (const held of this.grants.values())
      for (const id of held.keys().sort()) records.push({ grant: held.get(id) });
    for (const flush of this.flushes.values()) records.push({ flush });
    const retirements = [...this.retired.values()];
    yield* slices(records);
    for (const slice of slices(retirements)) yield slice.map((retired) => ({ retired }));

    for (let slot = 0; slot < this.index.slotLimit;) {
      const { entries, nextSlot } = this.index.exportEntries(slot, SNAPSHOT_SLICE_BYTES);
      slot = nextSlot;
      yield entries.length > 0 ? [{ objects: entries }] : [];
    }
  }

  lease(memberId: number): LeaseEntry {
    const lease = this.leases.get(memberId);
    invariant(lease, 'a member has a lease');
    return lease;
  }

  /** What `apply` does for an object's record. Gives the slot that the key has, or had, or -1. */
  setObject({ key, value }: ObjectRecord): number {
    if (value.length > 0) return this.index.set(key, value);
    const slot = this.index.find(key);
    if (slot >= 0) this.index.remove(slot);
    return slot;
  }

  private setGrant(grant: GrantRecord): void {
    let held = this.grants.get(grant.memberId);
    if (grant.blocks.length > 0) {
      if (!held) this.grants.set(grant.memberId, (held = new IdMap<GrantRecord>()));
      held.set(grant.id, grant);
    } else if (held?.delete(grant.id) && held.size === 0) {
      this.grants.delete(grant.memberId);
    }
  }

  private setOutcome({
    memberId,
    operationId,
    version,
    settledBelow,
    configBefore,
  }: OutcomeRecord): void {
    const lease = this.leases.get(memberId);
    if (!lease) return;
    if (settledBelow > lease.settledBelow) {
      lease.settledBelow = settledBelow;
      for (const id of lease.outcomes.keys()) {
        if (id >= settledBelow) break;
        lease.outcomes.delete(id);
        if (lease.configsBefore.size > 0) lease.configsBefore.delete(id);
      }
    }
    lease.outcomes.set(operationId, version);
    if (configBefore) lease.configsBefore.set(operationId, configBefore);
  }

  private setFlush(flush: FlushRecord): void {
    if (flush.token || flush.doubts.length > 0) this.flushes.set(keyName(flush.key), flush);
    else this.flushes.delete(keyName(flush.key));
  }

  private addLease(record: MemberRecord): void {
    const known = this.leases.get(record.id);
    if (known) return void (known.record = record);
    this.leases.set(record.id, {
      record,
      outcomes: new Map(),
      configsBefore: new Map(),
      settledBelow: 0,
    });
  }
}
