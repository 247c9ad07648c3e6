// A grant is the blocks that a writer may touch. It ends in a commit, in a release by a writer with
// nothing in flight, or in quarantine (see fences.ts).

import { NO_BYTES, type GrantRecord } from '../../../packages/protocol/messages';
import { announceNothing } from './announcements';
import { packBlocks, readBlocks, type Block } from './blocks';
import type { Cluster, Member } from './cluster';
import { blockBytes } from './slab-allocator';

/** Only the leader that made it knows that a grant was made ahead of need, and when. */
export type Grant = GrantRecord & { ahead?: boolean; sinceMs?: number };

/** By segment: what has been granted ahead, and so is not in use as far as anyone can tell. */
export function spareBytes({ metadata, members }: Cluster): Map<number, number> {
  const bytes = new Map<number, number>();
  for (const [memberId, held] of metadata.grants) {
    for (const grant of members.has(memberId) ? (held.values() as Iterable<Grant>) : []) {
      if (!grant.ahead || grant.connections.length > 0) continue;
      for (const { segmentId, handle } of readBlocks(grant.blocks)) {
        bytes.set(segmentId, (bytes.get(segmentId) ?? 0) + blockBytes(handle));
      }
    }
  }
  return bytes;
}

/** Asks for all that was granted ahead. False if there is none. */
export function recallSpares(cluster: Cluster): boolean {
  let recalled = false;
  for (const [memberId, held] of cluster.metadata.grants) {
    const member = cluster.members.get(memberId);
    if (member?.session === undefined) continue;
    for (const grant of held.values() as Iterable<Grant>) {
      if (!grant.ahead || grant.connections.length > 0) continue;
      announceNothing(cluster, member);
      recalled = true;
      break;
    }
  }
  return recalled;
}

/** A grant that its member may still write and commit. */
export function openGrant(cluster: Cluster, member: Member, id: number): GrantRecord | undefined {
  const grant = cluster.metadata.grants.get(member.id)?.get(id);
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
export function takeGrant(cluster: Cluster, grant: GrantRecord): Block[] {
  cluster.record({ grant: emptyGrant(grant.memberId, grant.id) });
  return readBlocks(grant.blocks);
}

export function releaseGrant(cluster: Cluster, member: Member, id: number): void {
  const grant = openGrant(cluster, member, id);
  if (grant) cluster.space.free(takeGrant(cluster, grant));
}

/** Frees the blocks of a grant that no write can reach any more. */
export function shrinkGrant(
  cluster: Cluster,
  grant: GrantRecord,
  unreachable: (block: Block) => boolean,
): void {
  const blocks = readBlocks(grant.blocks);
  const kept = blocks.filter((block) => !unreachable(block));
  cluster.record({ grant: { ...grant, blocks: packBlocks(kept) } });
  cluster.space.free(blocks.filter(unreachable));
}

/** A grant that the member does not declare never reached it, or it has finished with it. */
export function declareGrants(cluster: Cluster, member: Member, held: readonly number[]): void {
  const kept = new Set(held);
  for (const id of cluster.metadata.grants.get(member.id)?.keys() ?? []) {
    if (!kept.has(id)) releaseGrant(cluster, member, id);
  }
}
