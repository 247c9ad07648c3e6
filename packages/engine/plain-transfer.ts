// Builds a transfer to or from one range of a segment, with no plan from the Master.

import { packPlan, type PlannedRequest } from '../protocol/plan';
import { MiB } from '../runtime/sizes';
import type { RawSpan, Transfer } from './transfer';

/** A plan's lengths have 32 bits, and smaller pieces spread over connections. */
const PIECE_BYTES = 4 * MiB;

/** Moves a buffer to or from one range of one segment, unchecked and at any alignment. */
export function plainTransfer(
  opcode: Transfer['opcode'],
  buffer: Uint8Array | RawSpan,
  segmentId: number,
  offset: number,
): Transfer {
  const { length } = buffer;
  const pieces: PlannedRequest[] = [];
  for (let at = 0; at < length; at += PIECE_BYTES) {
    pieces.push({
      sourceOffset: at,
      segmentId,
      targetOffset: offset + at,
      length: Math.min(PIECE_BYTES, length - at),
      rank: 0,
    });
  }
  return { opcode, plan: packPlan(pieces), start: 0, length, buffers: [buffer] };
}
