// Quarantine. The blocks of a write that was never acknowledged stay in their grant until the
// provider confirms that the writer is cut off, or the segment is gone.

import type { GrantRecord, QuarantineStats } from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import { readBlocks } from '../index/blocks';
import { blockBytes } from '../slabs/slab-block';
import type { Job, State } from '../state/state';
import { COPIER, shrinkGrant } from './grants';
import type { Space } from './space';

interface Fence {
  segmentId: number;
  memberId: number;
  /** With none, the member's lease has ended and it is cut off altogether. */
  connectionIds: number[];
  grantIds: number[];
  bytes: number;
  /** The session through which a call is on its way. */
  askedSession?: number;
  retryAtMs: number;
  /** Of a direct NVMe-oF writer, which ends the wait itself unless an operator vouches for it. */
  writerAddress?: string;
  vouched?: boolean;
}

const RETRY_MS = 200;
const GRANTS_PER_SLICE = 2048;
const MAX_LISTED = 100;
/** No fence has it, so the answer is ignored. */
const NO_TOKEN = 0;

export class Fences {
  private readonly pending = new Map<number, Fence>();
  private lastToken = 0;
  private lifting = 0;

  constructor(
    private readonly state: State,
    private readonly space: Space,
  ) {}

  /** In one segment, or in all. */
  quarantinedBytes(segmentId?: number): number {
    let bytes = 0;
    for (const fence of this.pending.values()) {
      if (fence.segmentId === (segmentId ?? fence.segmentId)) bytes += fence.bytes;
    }
    return bytes;
  }

  list(): QuarantineStats[] {
    const largest = [...this.pending.values()].sort((a, b) => b.bytes - a.bytes);
    return largest
      .slice(0, MAX_LISTED)
      .map(({ memberId, segmentId, bytes, writerAddress = '' }) => ({
        memberId,
        segmentId,
        bytes,
        writerAddress,
      }));
  }

  /** Returns the bytes that waited for the member. */
  vouch(memberId: number): number {
    const { metadata, members, providers, out } = this.state;
    const fences = [...this.pending.values()].filter((fence) => fence.memberId === memberId);
    if (memberId === COPIER || memberId > metadata.cluster.lastMemberId) {
      throw new TorteError('INVALID', `there has been no member ${memberId}: see "torte status"`);
    }
    if (members.has(memberId) && fences.length === 0) {
      throw new TorteError(
        'CONFLICT',
        `member ${memberId} holds its lease, and nothing waits for it`,
      );
    }
    for (const fence of fences) fence.vouched = true;
    // One that has gone may have left claims that no blocks wait for.
    for (const { member, segments } of members.has(memberId) ? [] : providers.values()) {
      const session = member?.session;
      if (session === undefined || ![...segments].some(({ record }) => record.nvmeof)) continue;
      const request = { memberId, connectionIds: [], batchesThrough: 0, vouched: true };
      out.command({ kind: 'call', session, call: { method: 'fence', token: NO_TOKEN, request } });
    }
    return fences.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  get idle(): boolean {
    return this.pending.size === 0 && this.lifting === 0;
  }

  takeOver(): void {
    const { grants, leases } = this.state.metadata;
    for (const [memberId, held] of grants) {
      if (!leases.has(memberId)) this.cutOffMember(memberId);
      for (const grant of held.values()) {
        if (grant.connections.length > 0) this.cutOffConnections(grant);
      }
    }
  }

  cutOffMember(memberId: number): void {
    const held = this.state.metadata.grants.get(memberId)?.values() ?? [];
    const open = held.filter((grant) => grant.connections.length === 0);
    this.quarantine(memberId, open, () => []);
  }

  cutOffConnections(grant: GrantRecord): void {
    this.quarantine(grant.memberId, [grant], (segmentId) =>
      grant.connections.filter((open) => open.segmentId === segmentId).map((o) => o.connectionId),
    );
  }

  cutOffBatch(grant: GrantRecord): void {
    this.quarantine(COPIER, [grant], () => []);
  }

  answered(token: number, cutOff: boolean, writerAddress?: string): void {
    const fence = this.pending.get(token);
    if (!fence) return;
    fence.askedSession = undefined;
    fence.writerAddress = writerAddress ?? fence.writerAddress;
    fence.retryAtMs = this.state.nowMs + RETRY_MS;
    if (cutOff) this.lift(token, fence);
  }

  tick(): void {
    for (const [token, fence] of this.pending) this.ask(token, fence);
  }

  private quarantine(
    memberId: number,
    grants: readonly GrantRecord[],
    connectionsTo: (segmentId: number) => number[],
  ): void {
    const bySegment = new Map<number, Fence>();
    for (const grant of grants) {
      for (const { segmentId, handle } of readBlocks(grant.blocks)) {
        let fence = bySegment.get(segmentId);
        if (!fence) {
          const connectionIds = connectionsTo(segmentId);
          fence = { segmentId, memberId, connectionIds, grantIds: [], bytes: 0, retryAtMs: 0 };
          bySegment.set(segmentId, fence);
        }
        if (fence.grantIds.at(-1) !== grant.id) fence.grantIds.push(grant.id);
        fence.bytes += blockBytes(handle);
      }
    }
    for (const fence of bySegment.values()) {
      this.pending.set(++this.lastToken, fence);
      this.ask(this.lastToken, fence);
    }
  }

  private ask(token: number, fence: Fence): void {
    const segment = this.state.segments.get(fence.segmentId);
    if (!segment) {
      this.lift(token, fence);
      return;
    }
    // A provider that no longer has a namespace cannot speak for those who write it directly.
    const answers =
      segment.claim === 'served' || (segment.claim === 'disowned' && !segment.record.nvmeof);
    const session = answers ? segment.provider.member?.session : undefined;
    if (session === undefined || session === fence.askedSession) return;
    if (this.state.nowMs < fence.retryAtMs) return;
    fence.askedSession = session;
    const { memberId, connectionIds, grantIds, vouched = false } = fence;
    const batchesThrough = memberId === COPIER ? Math.max(...grantIds) : 0;
    const request = { memberId, connectionIds, batchesThrough, vouched };
    this.state.out.command({ kind: 'call', session, call: { method: 'fence', token, request } });
  }

  private lift(token: number, fence: Fence): void {
    this.pending.delete(token);
    this.state.begin(this.freeBlocks(fence));
  }

  private *freeBlocks({ memberId, grantIds, segmentId }: Fence): Job {
    this.lifting++;
    for (const [at, id] of grantIds.entries()) {
      if (at > 0 && at % GRANTS_PER_SLICE === 0) yield;
      const grant = this.state.metadata.grants.get(memberId)?.get(id);
      if (grant)
        shrinkGrant(this.state, this.space, grant, (block) => block.segmentId === segmentId);
    }
    this.lifting--;
  }
}
