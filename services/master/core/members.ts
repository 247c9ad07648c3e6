// Leases. A member keeps its lease across streams and Masters; when the lease ends, its pins go and
// its grants are quarantined.

import { TorteError, TransientError } from '../../../packages/protocol/errors';
import {
  MAX_HELD_PER_MEMBER,
  MAX_MEMBERS,
  SESSION_VERSION,
} from '../../../packages/protocol/limits';
import type { Hello, Lease } from '../../../packages/protocol/messages';
import { announceAll } from './announcements';
import type { Cluster, Member } from './cluster';
import { declareGrants } from './grants';
import { IdMap } from './id-map';
import { JOURNAL_FULL } from './journal-room';
import type { LeaseEntry } from './metadata';
import { attachProvider, checkNames, checkProvider, detachProvider } from './providers';

const SECRET_BYTES = 16;

export function greet(cluster: Cluster, session: number, hello: Hello): Member {
  checkHello(cluster, hello);
  const resumed = findMember(cluster, hello.resume);
  if (resumed && hello.attempt <= resumed.attempt) {
    throw new TransientError('UNAVAILABLE', 'a newer stream has taken over this lease');
  }
  const member = resumed ?? admit(cluster, hello);
  const replaced = new TransientError('UNAVAILABLE', 'a newer stream has replaced this one');
  const holder = hello.provider && cluster.providers.get(hello.provider.name)?.member;
  if (holder && holder !== member) endLease(cluster, holder, replaced);
  endSession(cluster, member, replaced);

  member.attempt = hello.attempt;
  member.heardMs = cluster.nowMs;
  if (resumed) {
    cluster.pins.declare(member, hello.pins);
    declareGrants(cluster, member, hello.allocations);
  }
  const lease = leaseOf(cluster, member);
  if (hello.provider) {
    attachProvider(cluster, member, hello.provider, hello.segmentUids);
    const { name, controlAddress: address } = hello.provider;
    const link = { name, address, attempt: hello.attempt, lease };
    cluster.out.command({ kind: 'link', session, link });
  }
  member.session = session;
  cluster.sessions.set(session, member);
  cluster.out.message(session).welcome = {
    version: SESSION_VERSION,
    lease,
    leaseMs: member.lease.record.leaseMs,
    leader: cluster.settings.address,
    backingUrl: hello.provider ? cluster.settings.backingUrl : '',
    redisUrl: hello.provider ? cluster.settings.redisUrl : '',
    backingIdentity: hello.provider ? cluster.metadata.cluster.backing : '',
  };
  announceAll(cluster, member);
  return member;
}

export function findMember(cluster: Cluster, lease: Lease | undefined): Member | undefined {
  if (!lease?.clusterId.equals(cluster.metadata.cluster.id)) return undefined;
  const member = cluster.members.get(lease.memberId);
  return member?.lease.record.secret.equals(lease.secret) ? member : undefined;
}

export function trackMember(cluster: Cluster, lease: LeaseEntry): Member {
  const member: Member = {
    id: lease.record.id,
    lease,
    attempt: 0,
    heardMs: cluster.nowMs,
    settledBelow: 0,
    pins: new IdMap(),
    waits: new Map(),
  };
  cluster.members.set(member.id, member);
  return member;
}

/** The lease goes on, and the member may resume it. */
export function endSession(cluster: Cluster, member: Member, error?: TorteError): void {
  const { session, provider } = member;
  if (session === undefined) return;
  cluster.sessions.delete(session);
  for (const id of member.waits.keys()) cluster.waits.cancel(member, id);
  member.session = undefined;
  member.provider = undefined;
  cluster.out.command({ kind: 'end', session, error });
  if (provider) detachProvider(cluster, provider);
}

export function endLease(cluster: Cluster, member: Member, error?: TorteError): void {
  endSession(cluster, member, error);
  cluster.record({ memberRemoved: member.id });
  cluster.members.delete(member.id);
  cluster.pins.releaseAll(member);
  cluster.fences.cutOffMember(member.id);
}

export function expireLeases(cluster: Cluster): void {
  for (const member of cluster.members.values()) {
    if (cluster.nowMs - member.heardMs <= member.lease.record.leaseMs) continue;
    endLease(cluster, member, new TransientError('UNAVAILABLE', 'the lease ran out'));
  }
}

function admit(cluster: Cluster, { host, zone }: Hello): Member {
  const { metadata, environment, settings } = cluster;
  if (cluster.members.size >= MAX_MEMBERS) {
    throw new TransientError('UNAVAILABLE', `a cluster may have ${MAX_MEMBERS} members`);
  }
  if (cluster.journalRoom === 'none') throw new TransientError('FULL', JOURNAL_FULL);
  const id = metadata.cluster.lastMemberId + 1;
  const secret = environment.secretBytes(SECRET_BYTES);
  cluster.record({ cluster: { ...metadata.cluster, lastMemberId: id } });
  cluster.record({ member: { id, secret, leaseMs: settings.leaseMs, host, zone } });
  cluster.out.sync('first');
  return trackMember(cluster, metadata.lease(id));
}

function leaseOf({ metadata }: Cluster, { id, lease }: Member): Lease {
  return { clusterId: metadata.cluster.id, memberId: id, secret: lease.record.secret };
}

function checkHello(cluster: Cluster, hello: Hello): void {
  if (hello.minVersion > SESSION_VERSION || hello.maxVersion < SESSION_VERSION) {
    throw new TorteError(
      'UNSUPPORTED',
      `this Master speaks session protocol ${SESSION_VERSION}, and the member ` +
        `${hello.minVersion} to ${hello.maxVersion}: upgrade the older one`,
    );
  }
  if (Math.max(hello.pins.length, hello.allocations.length) > MAX_HELD_PER_MEMBER) {
    throw new TorteError('INVALID', `a member may hold ${MAX_HELD_PER_MEMBER} pins or allocations`);
  }
  checkNames(hello.host, hello.zone);
  if (hello.provider) checkProvider(cluster, hello.provider);
}
