// The JSON under /api/, as the Master writes it and the page reads it. Both come from one build, so
// it may change with any release; /metrics is the interface for other programs.

export type TierName = 'dram' | 'ssd';
export type ProviderStateName = 'alive' | 'quiet' | 'lost' | 'draining' | 'drained';

export interface Overview {
  /** Changes when the Master's process does, and with it the numbering of the samples. */
  startedAtMs: number;
  /** Those after the sample that `?after=` names, oldest first. */
  samples: Sample[];
  /** Absent unless this Master leads. */
  cluster?: ClusterView;
  /** Why it does not, naming the leader if one is known. */
  notLeading?: string;
}

/** Rates are for each second, over the few seconds before `atMs`. */
export interface Sample {
  sequence: number;
  atMs: number;
  bytes: Record<'local' | 'shm' | 'rdma' | 'tcp' | 'nvmeof', number>;
  /** `failed` are among the others too. A miss or a conflict is an answer, and not a failure. */
  operations: Record<'get' | 'put' | 'other' | 'failed', number>;
  failureCodes: string[];
  /** Null when there was no such operation. */
  latencyUs: Record<'get' | 'put', { p50: number; p99: number } | null>;
  reads: Record<TierName | 'backing' | 'missed', number>;
  copiedBytes: number;
}

export interface ClusterView {
  leader: string;
  /** The worst first. None if the cluster is healthy. */
  problems: Problem[];
  objects: number;
  clients: number;
  providers: ProviderView[];
  underReplicated: number;
  dirty: number;
  flushesFailing: number;
  quarantinedBytes: number;
  badBlocks: number;
  scrubbedBytes: number;
}

export interface Problem {
  level: 'critical' | 'warning';
  title: string;
  /** It may hold a provider's name and address. */
  advice: string;
  /** A few names or messages. Other people wrote these, unlike the title. */
  quotes: string[];
}

export interface Space {
  sizeBytes: number;
  usedBytes: number;
}

export interface ProviderView extends Record<TierName, Space> {
  name: string;
  host: string;
  zone: string;
  state: ProviderStateName;
  /** Its paths that are broken or very slow. Members wrote parts of each cause and remedy. */
  problems: { path: string; cause: string; remedy: string }[];
}

export type KeyView = { state: 'missing' } | ObjectView;

export interface ObjectView {
  /**
   * `unreachable`: some bytes are only on quiet providers. `backing`: the backing store alone has
   * all of it. `stale`: it has only an older version. `lost`: nothing has.
   */
  state: 'cached' | 'empty' | 'unreachable' | 'backing' | 'stale' | 'lost';
  version: number;
  sizeBytes: number;
  flush: 'none' | 'lazy' | 'eager';
  backed: boolean;
  /** 0 for never. */
  expiresAtMs: number;
  unevictable: boolean;
  tiers: TierLayout[];
}

/** A tier's shards, in columns of `shardsPerColumn` neighbours. */
export interface TierLayout {
  tier: TierName;
  shardBytes: number;
  shards: number;
  shardsPerColumn: number;
  wantedCopies: number;
  /** For each column, the fewest copies that one of its shards has on providers that answer. */
  fewestCopies: number[];
  /** Those that hold the most, in the order of their first shards. */
  holders: Holder[];
  otherHolders: number;
}

export interface Holder {
  provider: string;
  presence: 'alive' | 'quiet' | 'lost';
  bytes: number;
  /** For each column, how many of its shards this provider has. */
  shards: number[];
}
