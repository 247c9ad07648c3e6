// Ties leases to tokens. A lease lasts only while a token that its member has presented has the
// member's role, and only a caller with one of those tokens may act under it.

import { TorteError, TransientError } from '../../../packages/protocol/errors';
import { MAX_TOKENS_PRESENTED } from '../../../packages/protocol/limits';
import {
  DrainAction,
  type DrainRequest,
  type Hello,
  type Lease,
} from '../../../packages/protocol/messages';
import { sameSecret } from '../../../packages/protocol/auth/secrets';
import type { Role } from '../../../packages/protocol/auth/tokens';
import { announceRoster } from './announcements';
import type { Cluster, Member } from './cluster';
import { endLease, findMember } from './members';

/** Tokens are known here only by their digests. */
export type Digests = readonly Buffer[];
/** Whether any of the tokens has the role. */
export type TokenCheck = (digests: Digests, role: Role) => boolean;

const roleOf = (provides: boolean): Role => (provides ? 'provider' : 'client');

/** Providers are told even if no lease ends now, since an earlier one's credentials may be kept. */
export function setTokens(cluster: Cluster, check: TokenCheck): void {
  cluster.tokenCheck = check;
  for (const member of cluster.members.values()) {
    const { tokenDigests, provides, host } = member.lease.record;
    noteRoles(cluster, member);
    if (check(tokenDigests, roleOf(provides))) continue;
    cluster.out.log('warn', { member: member.id, host }, 'ended a lease whose token is withdrawn');
    // The member may have another token by now.
    endLease(cluster, member, new TransientError('DENIED', 'the token has been withdrawn'));
  }
  announceRoster(cluster);
}

export function checkRole({ tokenCheck }: Cluster, hello: Hello, digests: Digests): void {
  const role = roleOf(hello.provider !== undefined);
  if (!tokenCheck || tokenCheck(digests, role)) return;
  const deed = hello.provider ? 'joining as a provider, or lending memory,' : 'connecting';
  throw new TorteError('DENIED', `${deed} needs a token with the role ${role}`);
}

export function mayResume(cluster: Cluster, member: Member, hello: Hello, given: Digests): boolean {
  if (!cluster.tokenCheck) return true;
  return member.lease.record.provides === (hello.provider !== undefined) && holds(member, given);
}

/** The member keeps its lease through a rotation, whichever of it and the Master hears first. */
export function addTokens(cluster: Cluster, member: Member, digests: Digests): void {
  const { record } = member.lease;
  const { tokenCheck } = cluster;
  const added = digests.filter((digest) => !holds(member, [digest]));
  if (tokenCheck && added.length > 0 && cluster.journalRoom !== 'none') {
    const works = (digest: Buffer): boolean => tokenCheck([digest], roleOf(record.provides));
    const all = [...added, ...record.tokenDigests];
    const kept = all.find(works);
    const others = all.filter((digest) => digest !== kept).slice(0, MAX_TOKENS_PRESENTED);
    cluster.record({ member: { ...record, tokenDigests: kept ? [...others, kept] : others } });
  }
  noteRoles(cluster, member);
}

export function checkHolder(cluster: Cluster, lease: Lease | undefined, digests: Digests): void {
  const member = findMember(cluster, lease);
  if (!cluster.tokenCheck || !member || holds(member, digests)) return;
  throw new TorteError('DENIED', 'that lease was taken with another token');
}

export function checkDrainer(cluster: Cluster, request: DrainRequest, digests: Digests): void {
  if (!cluster.tokenCheck || cluster.tokenCheck(digests, 'admin')) return;
  checkHolder(cluster, request.lease, digests);
  const own = findMember(cluster, request.lease)?.provider;
  if (request.lease && !own)
    throw new TransientError('UNAVAILABLE', 'no provider has a session open under this lease');
  if (own?.info.name === request.provider && request.action !== DrainAction.DRAIN_ACTION_FORGET)
    return;
  throw new TorteError('DENIED', 'a provider may drain only itself: this needs the role admin');
}

function holds({ lease: { record } }: Member, digests: Digests): boolean {
  return record.tokenDigests.some((own) => digests.some((digest) => sameSecret(own, digest)));
}

function noteRoles({ tokenCheck }: Cluster, member: Member): void {
  member.flushesOnly = tokenCheck?.(member.lease.record.tokenDigests, 'client') === false;
}
