// Turns blocks into the TransferRequests that write or read them.

import { checksumBytes, MAX_SHARD_BYTES } from '../../../../packages/protocol/limits';
import { Opcode, type TransferRequest } from '../../../../packages/protocol/messages';
import { packPlan, type PlannedRequest } from '../../../../packages/protocol/plan';
import { SSD, type Block } from '../index/blocks';
import { copyRange } from '../index/key-entry';
import { shardRange, type ShardSizes, type StoredObject } from '../index/stored-object';
import { blockOffset } from '../slabs/slab-block';
import type { Member, Segment } from '../state/membership';
import { avoidedBy, reaches } from '../state/paths';
import type { State } from '../state/state';

type Shape = ShardSizes & { size: number };

export interface ReadPlan {
  plan: Buffer;
  checksums: Buffer;
}

export function writePlan(shape: Shape, blocks: readonly Block[]): Buffer {
  return packPlan(requestsFor(shape, blocks, 0, shape.size, () => 0));
}

/** Covers `start` to `end` with every copy that may still be read, the nearest first. */
export function readPlan(
  { segments }: State,
  object: StoredObject,
  start: number,
  end: number,
  reader: Member | undefined,
): ReadPlan {
  const requests = requestsFor(object, object.blocks, start, end, ({ segmentId }) => {
    const segment = segments.get(segmentId);
    return segment && segment.presence !== 'lost' ? rankOf(segment, reader) : undefined;
  });
  const last = requests[requests.length - 1];
  const from = checksumBytes(requests[0].sourceOffset);
  const to = Math.min(checksumBytes(last.sourceOffset + last.length), object.checksums.length);
  const checksums = Buffer.allocUnsafe(Math.max(to - from, 0));
  copyRange(checksums, 0, object.checksums, from, checksums.length);
  return { plan: packPlan(requests), checksums };
}

/** Plans many reads of single shards, without going through all of a large object for each. */
export class PlanSource {
  private readonly byStripe = new Map<number, Block[]>();

  constructor(
    private readonly state: State,
    private readonly object: StoredObject,
  ) {
    for (const block of object.blocks) {
      const stripe = Math.floor(shardRange(object, block).offset / MAX_SHARD_BYTES);
      if (!this.byStripe.get(stripe)?.push(block)) this.byStripe.set(stripe, [block]);
    }
  }

  plan(start: number, end: number, reader: Member | undefined): ReadPlan {
    const blocks = this.byStripe.get(Math.floor(start / MAX_SHARD_BYTES)) ?? [];
    return readPlan(this.state, { ...this.object, blocks }, start, end, reader);
  }
}

/** A request for an initiator to read and verify a range. Without `into` it keeps nothing. */
export function plannedRead(
  plan: ReadPlan,
  start: number,
  length: number,
  into?: Block,
): TransferRequest {
  return { ...readRequest(length, into), planned: { ...plan, start } };
}

/** A READ whose target the caller adds. */
export function readRequest(length: number, into: Block | undefined): TransferRequest {
  return {
    opcode: Opcode.OPCODE_READ,
    sourceSegmentId: into?.segmentId ?? 0,
    sourceOffset: into ? blockOffset(into.handle) : 0,
    targetSegmentId: 0,
    targetOffset: 0,
    length,
  };
}

function rankOf(segment: Segment, reader: Member | undefined): number {
  const { host, zone } = segment.provider.info;
  const place = reader?.lease.record;
  const distance = host === place?.host ? 0 : zone === place?.zone ? 1 : 2;
  const doubt = !reaches(reader, segment) ? 2 : avoidedBy(reader).includes(segment.id) ? 1 : 0;
  return doubt * 8 + (segment.record.tier === SSD ? 4 : 0) + distance;
}

/** Cuts both tiers at the smaller shard size, so that copies of the same bytes line up. */
function requestsFor(
  shape: Shape,
  blocks: readonly Block[],
  start: number,
  end: number,
  rankOfBlock: (block: Block) => number | undefined,
): PlannedRequest[] {
  const pieceBytes = Math.min(shape.dramShardBytes, shape.ssdShardBytes);
  const from = start - (start % pieceBytes);
  const requests: PlannedRequest[] = [];
  for (const block of blocks) {
    const { offset, length } = shardRange(shape, block);
    if (offset >= end || offset + length <= start) continue;
    const rank = rankOfBlock(block);
    if (rank === undefined) continue;
    for (let at = Math.max(offset, from); at < Math.min(offset + length, end); at += pieceBytes) {
      requests.push({
        sourceOffset: at,
        segmentId: block.segmentId,
        targetOffset: blockOffset(block.handle) + at - offset,
        length: Math.min(pieceBytes, offset + length - at),
        rank,
      });
    }
  }
  if (requests.length === 1) return requests;
  return requests.sort((a, b) => a.sourceOffset - b.sourceOffset || a.rank - b.rank);
}
