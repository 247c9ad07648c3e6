// Converts the Master's descriptions of objects and of the cluster to the public API's types.

import { flushName, PROVIDER_STATE_NAMES } from '../protocol/enum-names';
import {
  BufStatus,
  CacheStats,
  NO_BYTES,
  Tier,
  type ObjectInfo,
  type ShardCopy,
  type StatsResponse,
} from '../protocol/messages';
import type { Path } from '../protocol/paths';
import type { BlockStat, ClusterStatus, ObjectStat, TierName } from './types';

const TIERS: Partial<Record<Tier, TierName>> = {
  [Tier.TIER_SSD]: 'ssd',
  [Tier.TIER_EXPOSED]: 'exposed',
};

const BLOCK_STATES: Partial<Record<BufStatus, BlockStat['state']>> = {
  [BufStatus.BUF_STATUS_PARTIAL]: 'PARTIAL',
  [BufStatus.BUF_STATUS_COMPLETE]: 'COMPLETE',
};

export function toObjectStat(key: string, info: ObjectInfo, withBlocks: boolean): ObjectStat {
  const { version, size, dramReplicated, nvmeofReplicated, providers } = info;
  const { dramReplicas = 0, nvmeofReplicas = 0, flush } = info.config ?? {};
  return {
    key,
    version,
    size,
    config: { dramReplicas, nvmeofReplicas, flush: flushName(flush) },
    dramReplicated,
    nvmeofReplicated,
    flushedVersion: info.flushedVersion || -1,
    providers,
    ...(info.expiresAtMs > 0 && { expiresAtMs: info.expiresAtMs }),
    evictable: !info.unevictable,
    ...(withBlocks && { blocks: info.blocks.map(toBlockStat) }),
  };
}

function toBlockStat({ tier, offset, length, provider, handle }: ShardCopy): BlockStat {
  return {
    tier: TIERS[tier] ?? 'dram',
    offset,
    length,
    provider,
    segmentId: handle?.segmentId ?? 0,
    segmentOffset: handle?.offset ?? 0,
    state: (handle && BLOCK_STATES[handle.status]) ?? 'INIT',
  };
}

export function toClusterStatus({
  providers,
  transports,
  cache = CacheStats.decode(NO_BYTES),
  ...totals
}: StatsResponse): ClusterStatus {
  return {
    ...totals,
    cache,
    transports: transports.map(({ report, ...member }) => ({
      ...member,
      bytesByTransport: report?.bytesByTransport ?? {},
      fallbacks: report?.fallbacks ?? [],
    })),
    providers: providers.map(({ name, host, zone, state, segments, problems }) => ({
      name,
      host,
      zone,
      state: PROVIDER_STATE_NAMES.get(state) ?? 'quiet',
      problems: problems.map((problem) => ({ ...problem, path: problem.path as Path })),
      segments: segments.map(({ id, tier, sizeBytes, usedBytes }) => ({
        id,
        tier: TIERS[tier] ?? 'dram',
        size: sizeBytes,
        used: usedBytes,
      })),
    })),
  };
}
