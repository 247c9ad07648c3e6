// Gauges: how the cluster stands now. They cost a step for each member, segment and grant, and none for
// an object.

import type { StatsResponse } from '../../../../packages/protocol/messages';
import type { Cluster } from '../cluster';
import type { JournalRoom } from '../state/journal-room';
import { stats } from './stats';

export interface Gauges {
  stats: StatsResponse;
  unreadable: number;
  membersFallenBack: number;
  /** By segment id. */
  fragmentedBytes: Map<number, number>;
  journalRoom: JournalRoom;
  /** The pool is a cache, and so is meant to be full. */
  evicts: boolean;
}

export function gauges(cluster: Cluster): Gauges {
  const fragmentedBytes = new Map<number, number>();
  for (const { id, allocator } of cluster.state.segments.values()) {
    if (allocator) fragmentedBytes.set(id, allocator.fragmentedBytes);
  }
  const members = [...cluster.state.sessions.values()];
  return {
    stats: stats(cluster),
    unreadable: cluster.health.unreadable.size - cluster.health.tombstones.size,
    membersFallenBack: members.filter(({ transports }) => transports?.fallbacks.length).length,
    fragmentedBytes,
    journalRoom: cluster.state.journalRoom,
    evicts: cluster.residency.enabled,
  };
}
