// The public types. docs/api.md says what each call does.

import type { Path } from '../protocol/paths';
import type { Transport } from '../engine';
import type { TorteError } from '../runtime/errors';
import type { TlsOptions } from '../protocol/auth/tls-material';

/** GPU memory, within one allocation. Kernels that use it must have finished: see docs/gpu.md. */
export interface DeviceBuffer {
  device: number;
  address: bigint;
  length: number;
}

/** A list is all of one kind. */
export type Buffers = Uint8Array | readonly Uint8Array[] | DeviceBuffer | readonly DeviceBuffer[];

export interface ConnectOptions {
  /** `HOST:PORT`, or several separated by commas. Default: `$TORTE_MASTER`, then 127.0.0.1:7400. */
  master?: string;
  /** Default: the file `$TORTE_TOKEN_FILE`, then `$TORTE_TOKEN`. */
  token?: string;
  /** In place of `token`. It is read again when it changes. */
  tokenFile?: string;
  /** Default: as `$TORTE_TLS_*` say. `mutual` is for a client that lends, as --tls-mutual. */
  tls?: boolean | (TlsOptions & { mutual?: boolean });
  /** Lends this much of the process's memory to the pool, such as `'4GiB'`. */
  segment?: string | number;
  /** Allows only these. */
  transports?: readonly Transport[];
  /** Where this process is, for placement. The host defaults to the machine's name. */
  host?: string;
  zone?: string;
  /** For connecting, and the default for each operation. Default: 30,000. */
  timeoutMs?: number;
  /** How long a provider may make no progress before another is tried. Default: 2,000. */
  stallMs?: number;
  /** TCP congestion control on data connections. Default: cubic. */
  congestion?: string;
  /** Each `DEVICE[:PORT[:GID_INDEX]]`, in the order in which they pair. Default: all that are up. */
  rdmaDevices?: readonly string[];
  /** For each pair of NICs and each segment: 1 to 64. Default: the cores, up to 4. */
  rdmaQueuePairs?: number;
  /** For a client that lends memory: as the flags of `torte provider` of the same names. */
  name?: string;
  listen?: string;
  advertise?: string;
  insecure?: boolean;
  /** How long `close` may spend moving objects off the lent memory. Default: 25,000. */
  drainTimeoutMs?: number;
}

export type CloseOptions = Pick<ConnectOptions, 'drainTimeoutMs'>;

export interface CloseResult {
  /** Objects that had no copy but in the lent memory, or -1 if no Master could say. */
  lostObjects: number;
  /** Up to ten of their keys. */
  lostKeys: string[];
  /** Why the drain did not finish. */
  cause?: string;
}

export interface OperationOptions {
  timeoutMs?: number;
  signal?: AbortSignal;
}

export interface SyncOptions extends OperationOptions {
  /** Afterwards every client, and not only this one, reads what had completed before. */
  cluster?: boolean;
  /** Also waits until all that is dirty has landed. Progress then renews the default timeout. */
  flush?: boolean;
  onProgress?: (progress: FlushProgress) => void;
}

export interface FlushProgress {
  remainingKeys: number;
  totalKeys: number;
  /** A flush has just failed, and will be tried again. */
  error?: TorteError;
}

export type FlushMode = 'eager' | 'lazy' | 'none';

export interface ReplicateConfig {
  /** Default: 1. */
  dramReplicas?: number;
  /** SSD copies. Default: 0. */
  nvmeofReplicas?: number;
  /** Default: `'none'`. */
  flush?: FlushMode;
}

export interface ConditionOptions extends OperationOptions {
  /** Only if the key is at this version; 0 means only if it is absent. */
  ifVersion?: number;
}

export interface PutOptions extends ReplicateConfig, ConditionOptions {
  /** The key is deleted this long after the put. */
  ttlMs?: number;
  /** Matters only under `--evict`. Default: true. */
  evictable?: boolean;
}

export interface PutStreamOptions extends PutOptions {
  /** The stream's length, if known: a cache then evicts nothing for one that cannot fit. */
  expectedBytes?: number;
}

/** Fetches or computes a missing key's value. */
export type Load = () => Uint8Array | string | Promise<Uint8Array | string>;

/** For the put, if there is one. `timeoutMs` is for the get and the put each, and not for `load`. */
export type GetOrLoadOptions = Omit<PutOptions, 'ifVersion'>;

/** Omitted fields keep their value. */
export interface ReplicateOptions extends ReplicateConfig, ConditionOptions {}

export interface GetIntoOptions extends OperationOptions {
  minVersion?: number;
  offset?: number;
  /** If the newest version lost every copy before it was flushed, read the older one. */
  allowStale?: boolean;
}

export interface GetOptions extends GetIntoOptions {
  length?: number;
}

export interface StatOptions extends OperationOptions {
  /** Also say where every shard is. */
  blocks?: boolean;
}

export interface ListOptions extends OperationOptions {
  prefix?: string;
}

export interface DrainOptions extends OperationOptions {
  onProgress?: (progress: { remainingBytes: number; totalBytes: number }) => void;
  /** Forgets a provider that is not running, with whatever only it holds. */
  force?: boolean;
  /** Ends a drain, so that the provider takes blocks again. */
  cancel?: boolean;
}

export interface DrainResult {
  movedBytes: number;
  /** Only `force` loses any. */
  lostObjects: number;
  /** Up to ten of their keys. */
  lostKeys: string[];
}

export interface Exposure {
  /** It changes only if the cluster forgets the segment, which is then registered again. */
  readonly segmentId: number;
  /** Once this has resolved, no peer touches the buffer. */
  close(): Promise<void>;
}

export interface BatchRequest {
  /** READ fills the buffer from the segment, and WRITE sends it there. */
  opcode: 'READ' | 'WRITE';
  buffer: Uint8Array | DeviceBuffer;
  /** From `expose`, in any process. */
  segmentId: number;
  offset: number;
}

export interface BatchRequestStatus {
  state: TaskState;
  bytes: number;
  error?: TorteError;
}

export type TaskId = number;

export type TaskState =
  'WAITING' | 'PENDING' | 'INVALID' | 'CANCELED' | 'COMPLETE' | 'TIMEOUT' | 'FAILED';

export type TaskKind = 'put' | 'get' | 'del' | 'replicate' | 'batchTransfer';

export interface TaskStatus {
  id: TaskId;
  kind: TaskKind;
  state: TaskState;
  error?: TorteError;
  /** Empty for a batchTransfer. */
  key: string;
  /** As given, without the signal. */
  options: Omit<PutOptions & GetOptions, 'signal'>;
  /** The version written, read or deleted; with VERSION_NOT_READY the newest; otherwise -1. */
  version: number;
  /** Of a put or a replicate. */
  dramReplicated?: number;
  nvmeofReplicated?: number;
  flushed?: boolean;
  /** Of a get. */
  size?: number;
  bytesRead?: number;
  shouldCache?: boolean;
  /** Of a del. */
  existed?: boolean;
  /** Of a batchTransfer, in the order given. */
  requests?: BatchRequestStatus[];
}

export interface WriteResult {
  version: number;
}

export interface GetResult {
  data: Buffer;
  version: number;
  /** Of the whole object. */
  size: number;
}

export interface GetIntoResult {
  version: number;
  size: number;
  bytesRead: number;
}

export type TierName = 'dram' | 'ssd' | 'exposed';

export interface BlockStat {
  tier: TierName;
  /** The shard's range in the object. */
  offset: number;
  length: number;
  provider: string;
  segmentId: number;
  segmentOffset: number;
  state: 'INIT' | 'PARTIAL' | 'COMPLETE';
}

export interface ObjectStat {
  key: string;
  version: number;
  size: number;
  config: Required<ReplicateConfig>;
  dramReplicated: number;
  nvmeofReplicated: number;
  /** -1 if the backing store has no copy. */
  flushedVersion: number;
  providers: string[];
  /** Milliseconds since 1970, by the Master's clock. Absent if it never expires. */
  expiresAtMs?: number;
  evictable: boolean;
  blocks?: BlockStat[];
}

export interface ListEntry {
  key: string;
  version: number;
  size: number;
  /** Reads of this version since the leader began. */
  useCount: number;
  /** The last put or read, in milliseconds since 1970, or 0 for none since the leader began. */
  lastAccessMs: number;
}

/** Counts since the leader began. */
export interface CacheStatus {
  dramHits: number;
  ssdHits: number;
  backingHits: number;
  misses: number;
  evictions: number;
  demotions: number;
  promotions: number;
  expirations: number;
}

export interface ProviderStatus {
  name: string;
  host: string;
  zone: string;
  state: 'alive' | 'quiet' | 'lost' | 'draining' | 'drained';
  segments: { id: number; tier: TierName; size: number; used: number }[];
  /** Its paths that are broken or very slow, though it renews its lease. */
  problems: PathProblem[];
}

export interface PathProblem {
  path: Path;
  cause: string;
  remedy: string;
}

export interface ClusterStatus {
  leader: string;
  objects: number;
  underReplicated: number;
  dirty: number;
  /** Dirty keys whose last flush failed, and why the latest did. */
  flushesFailing: number;
  flushError: string;
  clients: number;
  /** Space of abandoned writes that waits for the writer to be cut off. */
  quarantinedBytes: number;
  /** Whom it waits for, largest first. `writerAddress` is set for a direct NVMe-oF writer. */
  quarantine: { memberId: number; segmentId: number; bytes: number; writerAddress: string }[];
  /** Since the leader began: bytes copied between providers, bytes scrubbed, bad blocks dropped. */
  copiedBytes: number;
  scrubbedBytes: number;
  badBlocks: number;
  cache: CacheStatus;
  providers: ProviderStatus[];
  /** Up to 100 of the members that have moved bytes or fallen back, as of their last renewal. */
  transports: MemberTransports[];
}

export interface MemberTransports {
  memberId: number;
  host: string;
  /** Empty for a client. */
  provider: string;
  bytesByTransport: Partial<Record<Transport, number>>;
  /** What is taking a slower way than it should, and why. */
  fallbacks: string[];
}
