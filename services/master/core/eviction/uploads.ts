// A cache's puts that take several allocations: streams, and objects above 1 GiB. Each holds its parts
// until it commits, so two that each fit could fill the tier between them and wait for each other. One
// that states its size therefore begins only when it fits beside all that those under way will need.
// Those that state none can still deadlock, and then one is refused so that the others can finish.

import type { Allocate, ReplicateConfig } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { RESERVATION_MS } from '../cache/usage';
import type { CacheTier } from '../index/blocks';
import { replicasOf } from '../index/stored-object';
import { openGrant } from '../space/grants';
import type { Member } from '../state/membership';
import type { State } from '../state/state';
import type { Need } from './need';
import type { Supply } from './supply';

/** For room that readers, writers or flushes hold. A reservation by `exists` runs out before. */
export const MAX_WAIT_MS = RESERVATION_MS + 500;
/** The Master does not see a write advance, so it allows for this rate. */
export const LEAST_BYTES_PER_MS = (32 * MiB) / 1000;

export interface Upload {
  readonly member: Member;
  readonly config: ReplicateConfig;
  /** 0 if it has stated none. */
  readonly statedBytes: number;
  readonly grants: Set<number>;
  /** Of one copy. 0 until it has had its turn. */
  heldBytes: number;
  waitingParts: number;
  /** After this it has stalled, and no room is kept for the rest of it. */
  dueMs: number;
  /** It has been refused, and its client is about to give its parts back. */
  refused: boolean;
}

export class Uploads {
  private readonly begun = new Set<Upload>();
  private readonly latest = new WeakMap<Member, Upload>();

  constructor(
    private readonly state: State,
    private readonly supply: Supply,
  ) {}

  /** The upload that the allocation is part of, unless it may be a whole object. */
  of(member: Member, request: Allocate, config: ReplicateConfig): Upload | undefined {
    const { offset, length, follows, objectBytes: statedBytes = 0 } = request;
    if (offset === 0 && statedBytes <= length) return undefined;
    this.forgetEnded();
    for (const upload of this.begun)
      if (upload.member === member && upload.grants.has(follows)) return upload;
    // An older client asks for further parts before it knows the first one's allocation.
    const latest = follows === 0 && offset > 0 ? this.latest.get(member) : undefined;
    const isOpen = latest && (latest.waitingParts > 0 || this.begun.has(latest));
    if (isOpen && latest.statedBytes === statedBytes) return latest;

    const fresh = { grants: new Set<number>(), heldBytes: 0, waitingParts: 0, dueMs: 0 };
    const upload = { member, config, statedBytes, ...fresh, refused: false };
    this.latest.set(member, upload);
    const followed = openGrant(this.state, member, follows);
    if (followed) this.granted(upload, follows, followed);
    return upload;
  }

  granted(upload: Upload, id: number, part: { offset: number; length: number }): void {
    this.begun.add(upload);
    upload.grants.add(id);
    upload.heldBytes = Math.max(upload.heldBytes, part.offset + part.length);
    upload.dueMs = this.state.nowMs + MAX_WAIT_MS + part.length / LEAST_BYTES_PER_MS;
  }

  forgetEnded(): void {
    for (const upload of this.begun) {
      if (upload.waitingParts === 0 && !this.holdsAny(upload)) this.begun.delete(upload);
    }
  }

  in(tier: CacheTier): Upload[] {
    return [...this.begun].filter(({ config }) => replicasOf(config, tier) > 0);
  }

  readonly isMoving = ({ waitingParts, dueMs }: Upload): boolean =>
    waitingParts > 0 || this.state.nowMs < dueMs;

  /** Whether a whole object fits beside the uploads under way. */
  leaveRoomFor(whole: Need): boolean {
    let { bytes, copies } = whole;
    for (const upload of this.in(whole.tier)) {
      const { config, statedBytes, heldBytes } = upload;
      bytes += Math.max(heldBytes, this.isMoving(upload) ? statedBytes : 0);
      copies = Math.max(copies, replicasOf(config, whole.tier));
    }
    return this.supply.meets({ ...whole, bytes, copies }, 'eventual');
  }

  /** The upload to refuse, if those that wait hold the room that a part of one of them needs. */
  deadlocked(part: Need): Upload | undefined {
    const waiting = this.in(part.tier).filter((each) => each.waitingParts > 0 && !each.refused);
    let leftBytes = this.supply.bytes(part, 'eventual');
    for (const { config, heldBytes } of waiting)
      leftBytes -= heldBytes * replicasOf(config, part.tier);
    if (waiting.length < 2 || leftBytes >= part.bytes * part.copies) return undefined;
    const unstated = waiting.filter(({ statedBytes }) => statedBytes === 0);
    return (unstated.length > 0 ? unstated : waiting).reduce((least, each) =>
      each.heldBytes <= least.heldBytes ? each : least,
    );
  }

  private holdsAny({ member, grants }: Upload): boolean {
    if (!this.state.members.has(member.id)) return false;
    for (const id of grants) if (openGrant(this.state, member, id)) return true;
    return false;
  }
}
