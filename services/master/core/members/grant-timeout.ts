// The timeout on grants that are never committed (--write-grace). A put may need most of the pool, so
// no size bounds what one member is granted. Instead, once others are refused for want of room, a member
// whose old grants fill much of a tier loses its lease, unless it is still adding parts.

import { TransientError } from '../../../../packages/runtime/errors';
import { formatSize } from '../../../../packages/runtime/sizes';
import { readBlocks, type CacheTier } from '../index/blocks';
import { blockBytes } from '../slabs/slab-block';
import type { Placement } from '../space/placement';
import type { Grant, Member } from '../state/membership';
import type { State } from '../state/state';
import type { Leases } from './leases';

const TIER_SHARE = 1 / 4;
const SEARCH_EVERY_MS = 1000;

export class GrantTimeout {
  /** For each tier that has refused a put since the last search, whose puts they were. */
  private readonly refused = new Map<CacheTier, Set<number>>();
  private searchedMs = -Infinity;

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly leases: Leases,
  ) {}

  noRoom(tier: CacheTier, member: Member): void {
    this.refused.set(tier, (this.refused.get(tier) ?? new Set()).add(member.id));
  }

  tick(): void {
    const { placement } = this;
    const { nowMs, members, metadata, out } = this.state;
    if (this.refused.size === 0 || nowMs - this.searchedMs < SEARCH_EVERY_MS) return;
    this.searchedMs = nowMs;
    for (const [tier, refused] of this.refused) {
      const limitBytes = placement.room(tier).sizeBytes * TIER_SHARE;
      for (const [id, grants] of metadata.grants) {
        const member = members.get(id);
        if (!member || (refused.size === 1 && refused.has(id))) continue;
        if (this.isRecent(member.advancedMs ?? -Infinity)) continue;
        const bytes = this.overdueBytes(grants.values(), tier);
        if (bytes <= limitBytes) continue;
        const reason = `its unfinished puts held ${formatSize(bytes)} past --write-grace, while others found no room`;
        out.log('warn', { member: id, host: member.lease.record.host }, `ended a lease: ${reason}`);
        const error = new TransientError('UNAVAILABLE', `the lease was ended: ${reason}`);
        this.leases.end(member, error);
      }
    }
    this.refused.clear();
  }

  private isRecent(atMs: number): boolean {
    const { nowMs, settings } = this.state;
    return nowMs - atMs < (settings.writeGraceMs ?? Infinity);
  }

  private overdueBytes(grants: Iterable<Grant>, tier: CacheTier): number {
    let bytes = 0;
    for (const grant of grants) {
      // Ending the lease would not hasten a grant that is in quarantine already.
      if (grant.connections.length > 0) continue;
      if (this.isRecent((grant.sinceMs ??= this.state.nowMs))) continue;
      for (const block of readBlocks(grant.blocks))
        if (block.tier === tier) bytes += blockBytes(block.handle);
    }
    return bytes;
  }
}
