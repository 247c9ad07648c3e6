// Who has which bytes of which segment, by the journal's records and with no help from the allocator.

import type { JournalRecord } from '../../../packages/protocol/messages';
import { readBlocks, type Block } from '../../../services/master/core/index/blocks';
import { blockBytes, blockOffset } from '../../../services/master/core/slabs/slab-allocator';
import { blocksAt } from '../../../services/master/core/index/stored-object';

export interface Extent {
  segmentId: number;
  start: number;
  end: number;
}

export interface Holding {
  owner: string;
  isGrant: boolean;
  extents: Extent[];
}

export class Ledger {
  readonly holdings = new Map<string, Holding>();

  set(holding: Holding): void {
    if (holding.extents.length > 0) this.holdings.set(holding.owner, holding);
    else this.holdings.delete(holding.owner);
  }

  /** Who has any of these bytes, other than through this very extent. */
  rivalFor(extent: Extent): string | undefined {
    const { segmentId, start, end } = extent;
    for (const { owner, extents } of this.holdings.values()) {
      for (const other of extents) {
        if (
          other.segmentId === segmentId &&
          other.start < end &&
          start < other.end &&
          other !== extent
        )
          return owner;
      }
    }
    return undefined;
  }
}

export function holdingOf({ object, grant, retired }: JournalRecord): Holding | undefined {
  const holding = (owner: string, blocks: Block[]): Holding => ({
    owner,
    isGrant: grant !== undefined,
    extents: blocks.map(({ segmentId, handle }) => {
      const start = blockOffset(handle);
      return { segmentId, start, end: start + blockBytes(handle) };
    }),
  });
  if (object)
    return holding(String(object.key), object.value.length > 0 ? blocksAt(object.value, 0) : []);
  if (grant)
    return holding(`grant ${grant.id} of member ${grant.memberId}`, readBlocks(grant.blocks));
  return retired && holding(`retirement ${retired.id}`, readBlocks(retired.blocks));
}

export const describeExtent = ({ segmentId, start }: Pick<Extent, 'segmentId' | 'start'>): string =>
  `the block at ${start} of segment ${segmentId}`;
