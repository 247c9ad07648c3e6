// Leases. A member keeps its lease across streams and Masters; when the lease ends, its pins go and
// its grants are quarantined.

import { TorteError, TransientError } from '../../../packages/protocol/errors';
import {
  DEFAULT_CLIENTS_PER_ADDRESS,
  MAX_HELD_PER_MEMBER,
  MAX_MEMBERS,
  SESSION_VERSION,
} from '../../../packages/protocol/limits';
import type { Hello, Lease } from '../../../packages/protocol/messages';
import { sameSecret } from '../../../packages/protocol/auth/secrets';
import { addTokens, checkRole, mayResume, type Digests } from './admission';
import { announceAll } from './announcements';
import type { Cluster, Member } from './cluster';
import { declareGrants } from './grants';
import { IdMap } from '../../../packages/runtime/id-map';
import { JOURNAL_FULL } from './journal-room';
import type { LeaseEntry } from './metadata';
import { attachProvider, checkNames, checkProvider, detachProvider } from './providers';

const SECRET_BYTES = 16;

export function greet(
  cluster: Cluster,
  session: number,
  hello: Hello,
  digests: Digests,
  address?: string,
): Member {
  checkRole(cluster, hello, digests);
  checkHello(cluster, hello);
  const named = findMember(cluster, hello.resume);
  const resumed = named && mayResume(cluster, named, hello, digests) ? named : undefined;
  if (resumed && hello.attempt <= resumed.attempt) {
    throw new TransientError('UNAVAILABLE', 'a newer stream has taken over this lease');
  }
  const member = resumed ?? admit(cluster, hello, digests, address);
  addTokens(cluster, member, digests);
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
    const { name, controlAddress } = hello.provider;
    const link = { name, address: controlAddress, attempt: hello.attempt, lease };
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
  return member && sameSecret(member.lease.record.secret, lease.secret) ? member : undefined;
}

export function trackMember(cluster: Cluster, lease: LeaseEntry, address?: string): Member {
  const member: Member = {
    id: lease.record.id,
    lease,
    attempt: 0,
    heardMs: cluster.nowMs,
    settledBelow: 0,
    pins: new IdMap(),
    waits: new Map(),
    deferred: 0,
    address,
  };
  cluster.members.set(member.id, member);
  countLease(cluster, member, 1);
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
  member.deferred = 0;
  cluster.out.command({ kind: 'end', session, error });
  if (provider) detachProvider(cluster, provider);
}

export function endLease(cluster: Cluster, member: Member, error?: TorteError): void {
  endSession(cluster, member, error);
  cluster.record({ memberRemoved: member.id });
  if (cluster.members.delete(member.id)) countLease(cluster, member, -1);
  cluster.pins.releaseAll(member);
  cluster.fences.cutOffMember(member.id);
}

export function expireLeases(cluster: Cluster): void {
  for (const member of cluster.members.values()) {
    if (cluster.nowMs - member.heardMs <= member.lease.record.leaseMs) continue;
    endLease(cluster, member, new TransientError('UNAVAILABLE', 'the lease ran out'));
  }
}

function countLease({ leasesByAddress }: Cluster, { address }: Member, change: number): void {
  if (address === undefined) return;
  const count = (leasesByAddress.get(address) ?? 0) + change;
  if (count > 0) leasesByAddress.set(address, count);
  else leasesByAddress.delete(address);
}

function admit(
  cluster: Cluster,
  { host, zone, provider }: Hello,
  digests: Digests,
  address?: string,
): Member {
  const { metadata, environment, settings } = cluster;
  if (cluster.members.size >= MAX_MEMBERS) {
    throw new TransientError('UNAVAILABLE', `a cluster may have ${MAX_MEMBERS} members`);
  }
  const { clientsPerAddress = DEFAULT_CLIENTS_PER_ADDRESS } = settings;
  if (address !== undefined && (cluster.leasesByAddress.get(address) ?? 0) >= clientsPerAddress) {
    throw new TransientError(
      'UNAVAILABLE',
      `${address} holds ${clientsPerAddress} leases, the most for one address: close some clients, ` +
        'or give the Master a higher --clients-per-address',
    );
  }
  if (cluster.journalRoom === 'none') throw new TransientError('FULL', JOURNAL_FULL);
  const id = metadata.cluster.lastMemberId + 1;
  const secret = environment.secretBytes(SECRET_BYTES);
  cluster.record({ cluster: { ...metadata.cluster, lastMemberId: id } });
  const holder = { tokenDigests: cluster.tokenCheck ? [...digests] : [], provides: !!provider };
  cluster.record({ member: { id, secret, leaseMs: settings.leaseMs, host, zone, ...holder } });
  cluster.out.sync('first');
  return trackMember(cluster, metadata.lease(id), address);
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
  if (hello.provider) checkProvider(cluster, hello.provider, hello.attempt);
}
