// Admission: ties leases to tokens. A lease remembers which tokens its member has used, and lasts while
// one of them has the member's role. Only a caller with one of those tokens may act under it.

import { sameSecret } from '../../../../packages/protocol/auth/secrets';
import type { Role } from '../../../../packages/protocol/auth/tokens';
import { MAX_TOKENS_PRESENTED } from '../../../../packages/protocol/limits';
import {
  DrainAction,
  type DrainRequest,
  type Hello,
  type Lease,
} from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import type { Member } from '../state/membership';
import type { Digests } from '../state/settings';
import { findMember, type State } from '../state/state';

export const roleOf = (provides: boolean): Role => (provides ? 'provider' : 'client');

export function checkRole({ tokenCheck }: State, hello: Hello, digests: Digests): void {
  const role = roleOf(hello.provider !== undefined);
  if (!tokenCheck || tokenCheck(digests, role)) return;
  const deed = hello.provider ? 'joining as a provider, or lending memory,' : 'connecting';
  throw new TorteError('DENIED', `${deed} needs a token with the role ${role}`);
}

export function mayResume(state: State, member: Member, hello: Hello, given: Digests): boolean {
  if (!state.tokenCheck) return true;
  return member.lease.record.provides === (hello.provider !== undefined) && holds(member, given);
}

/** The member keeps its lease through a rotation, whichever of it and the Master hears first. */
export function addTokens(state: State, member: Member, digests: Digests): void {
  const { record } = member.lease;
  const { tokenCheck } = state;
  const added = digests.filter((digest) => !holds(member, [digest]));
  if (tokenCheck && added.length > 0 && state.journalRoom !== 'none') {
    const works = (digest: Buffer): boolean => tokenCheck([digest], roleOf(record.provides));
    const all = [...added, ...record.tokenDigests];
    const kept = all.find(works);
    const others = all.filter((digest) => digest !== kept).slice(0, MAX_TOKENS_PRESENTED);
    state.record({ member: { ...record, tokenDigests: kept ? [...others, kept] : others } });
  }
  noteRoles(state, member);
}

export function checkHolder(state: State, lease: Lease | undefined, digests: Digests): void {
  const member = findMember(state, lease);
  if (!state.tokenCheck || !member || holds(member, digests)) return;
  throw new TorteError('DENIED', 'that lease was taken with another token');
}

export function checkDrainer(state: State, request: DrainRequest, digests: Digests): void {
  if (!state.tokenCheck || state.tokenCheck(digests, 'admin')) return;
  checkHolder(state, request.lease, digests);
  const own = findMember(state, request.lease)?.provider;
  if (request.lease && !own)
    throw new TransientError('UNAVAILABLE', 'no provider has a session open under this lease');
  if (own?.info.name === request.provider && request.action !== DrainAction.DRAIN_ACTION_FORGET)
    return;
  throw new TorteError('DENIED', 'a provider may drain only itself: this needs the role admin');
}

function holds({ lease: { record } }: Member, digests: Digests): boolean {
  return record.tokenDigests.some((own) => digests.some((digest) => sameSecret(own, digest)));
}

export function noteRoles({ tokenCheck }: State, member: Member): void {
  member.flushesOnly = tokenCheck?.(member.lease.record.tokenDigests, 'client') === false;
}
