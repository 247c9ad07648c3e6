// The interface of every segment that a provider lends, and the plain DRAM segment.

import { randomBytes } from 'node:crypto';
import { createDramSegment, type SegmentMedium } from '../../../packages/engine';
import { TorteError } from '../../../packages/runtime/errors';
import { MAX_SEGMENT_BYTES, MIN_SEGMENT_BYTES } from '../../../packages/protocol/limits';
import {
  Tier,
  type FenceRequest,
  type Roster,
  type NvmeofTarget,
} from '../../../packages/protocol/messages';
import { formatSize } from '../../../packages/runtime/sizes';

/** What a segment is served as. */
export interface Place {
  clusterId: Buffer;
  id: number;
}

/** Those who write a segment without its provider, which therefore cannot cut them off. */
export interface DirectWriters {
  /** Lets them in. Rejects if one from another place may still be writing. */
  admitAt(place: Place): Promise<void>;
  /** Resolves with the address of one that the request names and that may still write. */
  fence(request: FenceRequest): Promise<string | undefined>;
  /** Grants no more claims to members whose leases have ended. */
  setRoster(roster: Roster): void;
}

/** A flat range of bytes that a provider lends. The provider does not know which are in use. */
export interface LentSegment {
  readonly tier: Tier;
  /** Names the contents. */
  readonly uid: Buffer;
  readonly medium: SegmentMedium;
  /** Such a segment is neither drained nor unregistered when its provider stops. */
  readonly outlivesProcess?: boolean;
  /** The only place at which these contents may be served, if they remember one. */
  readonly place?: Place;
  readonly nvmeof?: NvmeofTarget;
  readonly directWriters?: DirectWriters;
  servedAt?(place: Place): void;
  /**
   * The Master has forgotten these contents and gives them a new id. Resolves with the segment to
   * serve under it, which no writer from before can reach. It may have another uid.
   */
  startOver(): Promise<LentSegment>;
  /** Called once nothing serves it. */
  close(): Promise<void>;
}

export function checkSegmentSize(sizeBytes: number): void {
  if (sizeBytes < MIN_SEGMENT_BYTES || sizeBytes > MAX_SEGMENT_BYTES) {
    throw new TorteError(
      'INVALID',
      `a segment has ${formatSize(MIN_SEGMENT_BYTES)} to ${formatSize(MAX_SEGMENT_BYTES)}, ` +
        `not ${formatSize(sizeBytes)}: give a size with its unit, such as 4GiB`,
    );
  }
}

export async function dramSegment(sizeBytes: number, uid = randomBytes(16)): Promise<LentSegment> {
  checkSegmentSize(sizeBytes);
  const medium = await createDramSegment(sizeBytes);
  return {
    tier: Tier.TIER_DRAM,
    uid,
    medium,
    startOver() {
      medium.close();
      return dramSegment(sizeBytes, uid);
    },
    close: () => Promise.resolve(medium.close()),
  };
}
