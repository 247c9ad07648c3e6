// Every member is told of every segment, in order: a client on its stream, ahead of any plan that
// names the segment, and a provider through SetupSegment.

import {
  NO_BYTES,
  type Announcement,
  type Roster,
  type SegmentDescriptor,
} from '../../../packages/protocol/messages';
import type { Cluster, Member, Segment } from './cluster';

const NO_SECRETS = { hostSecret: '', controllerSecret: '' };

export function describeSegment(
  { environment, metadata }: Cluster,
  { id, record, provider: { info } }: Segment,
  member: Member | undefined,
): SegmentDescriptor {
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
    rdma: record.rdma && {
      keys: record.rdma.keys.map((key) => (member ? key : { ...key, rkey: 0 })),
    },
    nvmeof: record.nvmeof && { ...record.nvmeof, ...(!member && NO_SECRETS) },
  };
}

export function announceAll(cluster: Cluster, member: Member): void {
  const added = [...cluster.segments.values()].map((s) => describeSegment(cluster, s, member));
  const roster = member.provider && rosterOf(cluster);
  tell(cluster, member, { complete: true, added, removed: [], roster });
}

/** A provider that is away hears when it returns, with the complete announcement. */
export function announceRoster(cluster: Cluster): void {
  const roster = rosterOf(cluster);
  for (const member of cluster.sessions.values()) {
    if (member.provider) tell(cluster, member, { complete: false, added: [], removed: [], roster });
  }
}

function rosterOf({ tokenCheck, metadata, members, out }: Cluster): Roster | undefined {
  if (!tokenCheck) return undefined;
  // A power cut must not bring back a lease that providers have been told to refuse.
  out.sync('first');
  return { lastMemberId: metadata.cluster.lastMemberId, memberIds: [...members.keys()] };
}

export function announceSegment(cluster: Cluster, segment: Segment): void {
  for (const member of cluster.sessions.values()) {
    const added = [describeSegment(cluster, segment, member)];
    tell(cluster, member, { complete: false, added, removed: [] });
  }
}

export function announceRemoval(cluster: Cluster, segmentId: number): void {
  for (const member of cluster.sessions.values()) {
    tell(cluster, member, { complete: false, added: [], removed: [segmentId] });
  }
}

/** Any announcement makes a client give back what it was granted ahead. */
export function announceNothing(cluster: Cluster, member: Member): void {
  tell(cluster, member, { complete: false, added: [], removed: [] });
}

function tell({ out }: Cluster, { session, provider }: Member, announcement: Announcement): void {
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
