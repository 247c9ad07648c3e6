// Who can use what, given the broken paths that are known. While none is, each question costs one test.

import type { PathFault, PathKind } from '../../../../packages/protocol/messages';
import type { Member, Provider, Segment } from './membership';
import type { State } from './state';

const NONE: readonly number[] = [];

/** Segments that the member is given only for want of others. */
export function avoidedBy(member: Member | undefined): readonly number[] {
  return member?.paths?.avoided ?? NONE;
}

/** Whether the segment answers, and the member has not found it out of reach. */
export function reaches(member: Member | undefined, segment: Segment): boolean {
  return segment.presence === 'alive' && !member?.paths?.unreachable.includes(segment.id);
}

export function faultOf({ member }: Provider, kind: PathKind): PathFault | undefined {
  return member?.paths?.faults.find((fault) => fault.kind === kind);
}

/**
 * Segments that a copy or a load is put on only for want of others: the Master cannot call their provider,
 * readers may not reach it, its disk is failing, or `cannotFetch` says that it cannot get the bytes.
 */
export function unfitSegments(
  { impaired }: State,
  cannotFetch: (provider: Provider) => boolean = () => false,
): readonly number[] {
  if (impaired.size === 0) return NONE;
  return [...impaired].flatMap((provider) => {
    const unfit = provider.uncallable ?? provider.doubtedSinceMs ?? cannotFetch(provider);
    return [...provider.segments].filter((s) => unfit !== false || s.diskFault).map(({ id }) => id);
  });
}
