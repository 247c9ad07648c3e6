// A provider's data port, with the promises of the native SegmentServer.

import type { FaultCause, SegmentMedium } from '../../../packages/engine';
import type { Roster } from '../../../packages/protocol/messages';
import type { Process } from '../world';
import type { Medium, Memory } from './memory';

export class DataServer {
  private readonly served = new Map<number, Medium>();
  private readonly fencedMembers = new Set<number>();
  private readonly closedConnections = new Set<number>();
  private roster: Roster = { lastMemberId: 0, memberIds: [] };

  constructor(
    readonly process: Process,
    private readonly memory: Memory,
  ) {}

  /** The medium that a request may touch, or why it may not. */
  admit(memberId: number, connectionId: number, segmentId: number): Medium | FaultCause {
    if (!this.process.alive || this.closedConnections.has(connectionId)) return 'unreachable';
    if (this.fencedMembers.has(memberId)) return 'fenced';
    const { lastMemberId, memberIds } = this.roster;
    if (memberId !== 0 && memberId <= lastMemberId && !memberIds.includes(memberId)) {
      this.process.world.reach('a roster refused a member');
      return 'fenced';
    }
    return this.served.get(segmentId) ?? 'unknown-segment';
  }

  isMemory(segmentId: number): boolean {
    return this.served.get(segmentId)?.address !== undefined;
  }

  isDisk(segmentId: number): boolean {
    return this.served.has(segmentId) && !this.isMemory(segmentId);
  }

  serve(_clusterId: Uint8Array, segmentId: number, given: SegmentMedium): void {
    const medium = given as Medium;
    medium.segmentId = segmentId;
    this.served.set(segmentId, medium);
    this.memory.segments.set(segmentId, medium);
  }

  withdraw(segmentId: number): Promise<void> {
    this.served.delete(segmentId);
    return Promise.resolve();
  }

  fence(memberId: number, connectionIds: readonly number[] = []): Promise<boolean> {
    const { world } = this.process;
    for (const id of connectionIds) this.closedConnections.add(id);
    world.reach(connectionIds.length > 0 ? 'a connection was fenced' : 'a member was fenced');
    if (connectionIds.length > 0) return Promise.resolve(true);
    this.fencedMembers.add(memberId);
    const writing = [...this.served.values()]
      .flatMap(({ directWrites }) => [...directWrites])
      .some((write) => write.memberId === memberId && write.process.alive);
    if (writing) world.reach('a fence waited for a writer over shared memory');
    return Promise.resolve(!writing);
  }

  setRoster(roster: Roster): void {
    this.roster = roster;
  }

  pin(): Promise<never[]> {
    return Promise.resolve([]);
  }

  unpin(): void {
    // Nothing is registered with a NIC.
  }
}
