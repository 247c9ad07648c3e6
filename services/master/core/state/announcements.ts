// Announcements tell members which segments exist. Every member hears of every segment, in order: a
// client on its stream, ahead of any plan that names the segment, and a provider through SetupSegment.

import {
  NO_BYTES,
  SegmentHealth,
  type Announcement,
  type Roster,
  type SegmentDescriptor,
} from '../../../../packages/protocol/messages';
import type { Member, Segment } from './membership';
import type { State } from './state';

const NO_SECRETS = { hostSecret: '', controllerSecret: '' };

export function describeSegment(
  { environment, metadata }: State,
  segment: Segment,
  member: Member | undefined,
): SegmentDescriptor {
  const {
    id,
    record,
    provider: { info },
  } = segment;
  let credential = NO_BYTES;
  if (member) {
    const subject = Buffer.concat([metadata.cluster.id], metadata.cluster.id.length + 8);
    subject.writeBigUInt64LE(BigInt(member.id), metadata.cluster.id.length);
    credential = environment.hmac(info.key, subject);
  }
  return {
    id,
    tier: record.tier,
    sizeBytes: record.sizeBytes,
    provider: info.name,
    dataAddress: info.dataAddress,
    shmSocket: info.shmSocket,
    credential,
    health: healthOf(segment),
    rdma: record.rdma && {
      keys: record.rdma.keys.map((key) => (member ? key : { ...key, rkey: 0 })),
    },
    nvmeof: record.nvmeof && { ...record.nvmeof, ...(!member && NO_SECRETS) },
  };
}

export function healthOf({ diskFault, provider }: Segment): SegmentHealth {
  if (diskFault?.readable === false) return SegmentHealth.SEGMENT_HEALTH_FAILED;
  const doubted = provider.doubtedSinceMs !== undefined;
  return doubted ? SegmentHealth.SEGMENT_HEALTH_DOUBTED : SegmentHealth.SEGMENT_HEALTH_UNSPECIFIED;
}

export function announceAll(state: State, member: Member): void {
  const added = [...state.segments.values()].map((s) => describeSegment(state, s, member));
  const roster = member.provider && rosterOf(state);
  tell(state, member, { complete: true, added, removed: [], roster });
}

/** A provider that is away hears when it returns, with the complete announcement. */
export function announceRoster(state: State): void {
  const roster = rosterOf(state);
  for (const member of state.sessions.values()) {
    if (member.provider) tell(state, member, { complete: false, added: [], removed: [], roster });
  }
}

function rosterOf({ tokenCheck, metadata, members, out }: State): Roster | undefined {
  if (!tokenCheck) return undefined;
  // A power cut must not bring back a lease that providers have been told to refuse.
  out.sync('first');
  return { lastMemberId: metadata.cluster.lastMemberId, memberIds: [...members.keys()] };
}

export function announceSegment(state: State, segment: Segment): void {
  for (const member of state.sessions.values()) {
    const added = [describeSegment(state, segment, member)];
    tell(state, member, { complete: false, added, removed: [] });
  }
}

export function announceRemoval(state: State, segmentId: number): void {
  for (const member of state.sessions.values()) {
    tell(state, member, { complete: false, added: [], removed: [segmentId] });
  }
}

/** Any announcement makes a client give back what it was granted ahead. */
export function announceNothing(state: State, member: Member): void {
  tell(state, member, { complete: false, added: [], removed: [] });
}

function tell({ out }: State, { session, provider }: Member, announcement: Announcement): void {
  if (session === undefined) return;
  if (provider) {
    out.command({ kind: 'call', session, call: { method: 'setupSegment', announcement } });
    return;
  }
  const message = out.message(session);
  if (!message.announcement || announcement.complete) {
    message.announcement = announcement;
    return;
  }
  message.announcement.added.push(...announcement.added);
  message.announcement.removed.push(...announcement.removed);
}
