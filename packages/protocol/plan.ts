// A plan is an array of packed TransferRequests, 32 bytes each, little-endian:
//
//   0 u64 source offset   8 u64 target offset   16 u32 length   20 u32 segment id
//   24 u32 rank           28 u32 zero
//
// The Master packs it and the engine reads it; a client opens it only if its transfer is late.

export interface PlannedRequest {
  sourceOffset: number;
  segmentId: number;
  targetOffset: number;
  length: number;
  /** Among copies of one shard, a lower rank is read first. */
  rank: number;
}

const REQUEST_BYTES = 32;
const HIGH = 2 ** 32;

export function packPlan(requests: readonly PlannedRequest[]): Buffer {
  const plan = Buffer.allocUnsafe(requests.length * REQUEST_BYTES);
  let at = 0;
  for (const request of requests) {
    at = plan.writeUInt32LE(request.sourceOffset % HIGH, at);
    at = plan.writeUInt32LE(Math.floor(request.sourceOffset / HIGH), at);
    at = plan.writeUInt32LE(request.targetOffset % HIGH, at);
    at = plan.writeUInt32LE(Math.floor(request.targetOffset / HIGH), at);
    at = plan.writeUInt32LE(request.length, at);
    at = plan.writeUInt32LE(request.segmentId, at);
    at = plan.writeUInt32LE(request.rank, at);
    at = plan.writeUInt32LE(0, at);
  }
  return plan;
}

export function unpackPlan(plan: Buffer): PlannedRequest[] {
  const requests: PlannedRequest[] = [];
  for (let at = 0; at + REQUEST_BYTES <= plan.length; at += REQUEST_BYTES) {
    requests.push({
      sourceOffset: Number(plan.readBigUInt64LE(at)),
      targetOffset: Number(plan.readBigUInt64LE(at + 8)),
      length: plan.readUInt32LE(at + 16),
      segmentId: plan.readUInt32LE(at + 20),
      rank: plan.readUInt32LE(at + 24),
    });
  }
  return requests;
}

/** For each shard in a window of the plan, the segments that have a copy. */
export function holdersIn(plan: Uint8Array, start: number, length: number): number[][] {
  const view = new DataView(plan.buffer, plan.byteOffset, plan.length);
  const shards: number[][] = [];
  for (let at = 0, last = -1; at + REQUEST_BYTES <= plan.length; at += REQUEST_BYTES) {
    const offset = view.getUint32(at, true) + view.getUint32(at + 4, true) * HIGH;
    if (offset >= start + length) break;
    if (offset + view.getUint32(at + 16, true) <= start) continue;
    if (offset !== last) shards.push([]);
    shards[shards.length - 1].push(view.getUint32(at + 20, true));
    last = offset;
  }
  return shards;
}
