// A grant is the blocks that a writer may touch. It ends in a commit, in a release by a writer with
// nothing in flight, or in quarantine (fences.ts).

import { NO_BYTES, type GrantRecord } from '../../../../packages/protocol/messages';
import { packBlocks, readBlocks, type Block } from '../index/blocks';
import { blockBytes } from '../slabs/slab-block';
import { announceNothing } from '../state/announcements';
import type { Grant, Member } from '../state/membership';
import type { State } from '../state/state';
import type { Space } from './space';

/** By segment: what has been granted ahead, and so is not in use as far as anyone can tell. */
export function spareBytes({ metadata, members }: State): Map<number, number> {
  const bytes = new Map<number, number>();
  for (const [memberId, held] of metadata.grants) {
    for (const grant of members.has(memberId) ? (held.values() as Iterable<Grant>) : []) {
      if (!grant.spareBytes || grant.connections.length > 0) continue;
      for (const { segmentId, handle } of readBlocks(grant.blocks)) {
        bytes.set(segmentId, (bytes.get(segmentId) ?? 0) + blockBytes(handle));
      }
    }
  }
  return bytes;
}

/** Asks for all that was granted ahead. False if there is none. */
export function recallSpares(state: State): boolean {
  let recalled = false;
  for (const [memberId, held] of state.metadata.grants) {
    const member = state.members.get(memberId);
    if (member?.session === undefined) continue;
    for (const grant of held.values() as Iterable<Grant>) {
      if (!grant.spareBytes || grant.connections.length > 0) continue;
      announceNothing(state, member);
      recalled = true;
      break;
    }
  }
  return recalled;
}

/** A grant that its member may still write and commit. */
export function openGrant(state: State, member: Member, id: number): GrantRecord | undefined {
  const grant = state.metadata.grants.get(member.id)?.get(id);
  return grant?.connections.length === 0 ? grant : undefined;
}

/** Stands for the member in the grant of a copy between providers. */
export const COPIER = 0;

export function emptyGrant(memberId: number, id: number): GrantRecord {
  return {
    memberId,
    id,
    blocks: NO_BYTES,
    offset: 0,
    length: 0,
    dramShardBytes: 0,
    ssdShardBytes: 0,
    connections: [],
  };
}

/** Ends a grant and hands its blocks to the caller. */
export function takeGrant(state: State, grant: GrantRecord): Block[] {
  state.record({ grant: emptyGrant(grant.memberId, grant.id) });
  return readBlocks(grant.blocks);
}

export function releaseGrant(state: State, space: Space, member: Member, id: number): void {
  const grant = openGrant(state, member, id);
  if (grant) space.free(takeGrant(state, grant));
}

/** Frees the blocks of a grant that no write can reach any more. */
export function shrinkGrant(
  state: State,
  space: Space,
  grant: GrantRecord,
  unreachable: (block: Block) => boolean,
): void {
  const blocks = readBlocks(grant.blocks);
  const kept = blocks.filter((block) => !unreachable(block));
  state.record({ grant: { ...grant, blocks: packBlocks(kept) } });
  space.free(blocks.filter(unreachable));
}

/** A grant that the member does not declare never reached it, or it has finished with it. */
export function declareGrants(
  state: State,
  space: Space,
  member: Member,
  held: readonly number[],
): void {
  const kept = new Set(held);
  for (const id of state.metadata.grants.get(member.id)?.keys() ?? []) {
    if (!kept.has(id)) releaseGrant(state, space, member, id);
  }
}
