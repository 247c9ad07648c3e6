// What one seed is made of. Each leaves out many features and faults at random, so that those it keeps
// meet each other far more often than they would if every seed had them all.

import type { FlushMode } from '../../packages/client/types';
import { GiB, KiB, MiB } from '../../packages/runtime/sizes';
import type { CoreSettings } from '../../services/master/core/state/settings';
import type { Random } from './random';

export type OperationKind = 'put' | 'get' | 'del' | 'replicate' | 'sync';

/** The TypeScript client, or the C++ core. */
export type ClientKind = 'typescript' | 'native';

const MOST_CLIENTS = 3;

/** faults.ts says what each does. */
const FAULT_NAMES = [
  'crash a client',
  'close a client',
  'crash a provider',
  'crash a Master',
  "cut a Master's power",
  'freeze a client',
  'freeze a provider',
  'freeze a Master',
  'stall etcd',
  'stall the backing store',
  'isolate a member',
  'isolate a Master',
  'cut some links',
  'break a path',
  'reset a stream',
  'flip a block',
  "fill a Master's disk",
  'drain a provider',
] as const;
export type FaultName = (typeof FAULT_NAMES)[number];

export interface Lending {
  dramBytes: number;
  ssdBytes: number;
  /** Its DRAM outlives its process. */
  kept: boolean;
}

export interface Shape {
  theme?: string;
  settings: Omit<CoreSettings, 'address'>;
  /** With more than one they share etcd. One alone has a journal file. */
  masters: number;
  /** Then providers refuse every member whose lease has ended. */
  checksTokens: boolean;
  electionLeaseMs: number;
  snapshotAfterBytes: number;
  /** How far a Master's wall clock may be off, either way. */
  skewMs: number;
  providers: Lending[];
  clients: number;
  /** By the client's number, for as many as there can be. */
  clientKinds: ClientKind[];
  /** Clients run on the providers' hosts, and so use shared memory. */
  sharesHosts: boolean;
  keys: number;
  largestBytes: number;
  /** The share of the storm's puts and gets that are streams. */
  streamShare: number;
  /** The share of the rest, and of its deletes, that are batches. */
  batchShare: number;
  /** The pool has room for streams of several parts. */
  longStreams: boolean;
  mostReplicas: number;
  flushModes: FlushMode[];
  usesTtl: boolean;
  /** Every put is alike and the pool is large, so that space is granted ahead. */
  steady: boolean;
  /** A kind is listed as often as it is likely. */
  mix: OperationKind[];
  operations: number;
  /** The share of the storm's tasks that are canceled or given a short timeout. */
  impatience: number;
  stormMs: number;
  faults: FaultName[];
  faultCount: number;
  /** Brief faults leave more of the work from before them under way. */
  longestFaultMs: number;
  latencyMs: number;
  stallMs: number;
  /** Chances for each message or transfer, while the storm lasts. */
  noise: {
    slow: number;
    late: number;
    drop: number;
    repeat: number;
    lateBytes: number;
    lateRequest: number;
  };
}

/** Half of all seeds press on one part of the design, far harder than chance would. */
const THEMES = {
  'power cuts': (shape, random) => ({
    masters: 1,
    faults: ["cut a Master's power"],
    faultCount: 10,
    longestFaultMs: 50,
    stallMs: 2000,
    keys: random.pick([2, 4, 8]),
    noise: { ...shape.noise, lateBytes: random.pick([0.02, 0.3]) },
  }),
  elections: (shape, random) => ({
    masters: random.pick([2, 2, 3]),
    electionLeaseMs: 1000,
    longestFaultMs: 2500,
    faultCount: 6,
    faults: [...shape.faults, 'isolate a Master', 'freeze a Master', 'stall etcd'],
    noise: { ...shape.noise, lateRequest: 0.2 },
  }),
  flushes: (shape, random) => ({
    settings: { ...shape.settings, backingUrl: 'simulated', leaseMs: 1000 },
    flushModes: ['eager', 'eager', 'lazy', 'none'],
    keys: random.pick([1, 2, 4]),
    faults: [...shape.faults, 'crash a provider', 'freeze a provider', 'reset a stream'],
    mix: [...shape.mix, 'del', 'del', 'replicate', 'sync'],
    noise: { ...shape.noise, lateRequest: 0.3 },
  }),
  'long streams': (shape, random) => ({
    settings: { ...shape.settings, dramShardBytes: 4 * MiB, ssdShardBytes: 16 * MiB },
    providers: shape.providers.map((lending) => ({
      ...lending,
      dramBytes: 512 * MiB,
      ssdBytes: lending.ssdBytes && 512 * MiB,
    })),
    steady: false,
    keys: random.pick([1, 2]),
    operations: 20,
    streamShare: 0.5,
    longStreams: true,
  }),
  'broken paths': (shape) => ({
    faults: [...shape.faults, 'break a path', 'break a path', 'break a path'],
    longestFaultMs: 5000,
  }),
  'stalled readers': (shape) => ({
    settings: { ...shape.settings, leaseMs: 1000 },
    providers: shape.providers.slice(0, 2).map((lending) => ({ ...lending, dramBytes: 2 * MiB })),
    clients: 3,
    sharesHosts: true,
    checksTokens: false,
    steady: false,
    keys: 2,
    largestBytes: 128 * KiB,
    streamShare: 0.2,
    faults: ['freeze a client', 'isolate a member'],
    faultCount: 8,
    longestFaultMs: 4000,
    stallMs: 5000,
    noise: { ...shape.noise, lateBytes: 0.3 },
  }),
  rereads: (shape) => ({
    settings: { ...shape.settings, evict: 'none' },
    clients: 1,
    keys: 4,
    steady: false,
    usesTtl: false,
    streamShare: 0,
    largestBytes: 128 * KiB,
    flushModes: ['none'],
    mix: ['put', 'get', 'get'],
    operations: 120,
    impatience: 0.4,
    latencyMs: 1,
    faultCount: 1,
  }),
  'late deletes': (shape) => ({
    settings: { ...shape.settings, backingUrl: 'simulated', lazyDelayMs: 0 },
    flushModes: ['eager'],
    keys: 4,
    steady: false,
    usesTtl: false,
    largestBytes: 16 * KiB,
    mix: ['put', 'put', 'del'],
    faultCount: 1,
    noise: { ...shape.noise, lateRequest: 0.5 },
  }),
  scarcity: (shape) => ({
    providers: shape.providers.map((lending) => ({
      ...lending,
      dramBytes: MiB,
      ssdBytes: lending.ssdBytes && 2 * MiB,
    })),
    steady: false,
    keys: 16,
    largestBytes: 384 * KiB,
    mix: [...shape.mix, 'put', 'get', 'replicate'],
  }),
} satisfies Record<string, (shape: Shape, random: Random) => Partial<Shape>>;

export function drawShape(random: Random): Shape {
  const shape = drawPlainShape(random);
  if (random.chance(0.5)) return shape;
  const theme = random.pick(Object.keys(THEMES) as (keyof typeof THEMES)[]);
  return { ...shape, ...THEMES[theme](shape, random), theme };
}

function drawPlainShape(random: Random): Shape {
  const sometimes = (value: number, chance = 0.5): number => (random.chance(chance) ? value : 0);
  const backed = random.chance(0.55);
  const hasSsd = random.chance(0.4);
  const steady = random.chance(0.25);
  // A cache grants ahead only if it has 4 GiB.
  const steadyBytes = random.chance(0.15) ? 2 * GiB : 192 * MiB;
  const segmentBytes = (): number => (steady ? steadyBytes : random.pick([1, 1, 2, 2, 4]) * MiB);
  const share = random.pick([0.1, 0.2, 0.5]);
  const faults = FAULT_NAMES.filter(() => random.chance(share));
  // These undo the most, so they are in more seeds.
  faults.push(
    random.pick([
      "cut a Master's power",
      "cut a Master's power",
      'crash a Master',
      'crash a provider',
      'freeze a client',
    ]),
  );
  const weighted = (kind: OperationKind, least: number, most: number): OperationKind[] =>
    Array<OperationKind>(random.integer(least, most)).fill(kind);
  const flushModes = (['none', 'lazy', 'eager'] as const).filter(() => random.chance(0.7));
  return {
    settings: {
      leaseMs: random.pick([1000, 1000, 2000, 4000]),
      repairAfterMs: random.pick([300, 1000, 3000]),
      repairBytesPerSecond: sometimes(4 * MiB, 0.2),
      scrubBytesPerSecond: sometimes(64 * MiB, faults.includes('flip a block') ? 0.6 : 0.1),
      scrubIntervalMs: 2000,
      dramShardBytes: random.pick([64, 128, 256]) * KiB,
      ssdShardBytes: random.pick([128, 256, 1024]) * KiB,
      backingUrl: backed ? 'simulated' : '',
      redisUrl: '',
      lazyDelayMs: random.pick([0, 200, 1000]),
      readThrough: backed && random.chance(0.2),
      overwriteForeign: backed && random.chance(0.2),
      evict: random.pick(['none', 'none', 'lru', 'adaptive'] as const),
      heatThreshold: 2,
      heatWindowMs: 120_000,
    },
    masters: random.pick([1, 1, 1, 2, 2]),
    electionLeaseMs: random.pick([1000, 2000]),
    snapshotAfterBytes: random.pick([2 * KiB, 8 * KiB, 32 * KiB]),
    skewMs: sometimes(3000, 0.25),
    providers: Array.from({ length: random.integer(2, 4) }, () => ({
      dramBytes: segmentBytes(),
      ssdBytes: hasSsd ? sometimes(2 * segmentBytes(), 0.8) : 0,
      kept: random.chance(0.3),
    })),
    clients: random.integer(1, steady ? 2 : MOST_CLIENTS),
    clientKinds: Array.from({ length: MOST_CLIENTS }, () => random.pick(['typescript', 'native'])),
    sharesHosts: random.chance(0.4),
    keys: random.pick([1, 2, 4, 8, 16]),
    largestBytes: random.pick([16, 128, 256, 640]) * KiB,
    streamShare: sometimes(0.15, 0.3),
    batchShare: sometimes(0.1, 0.4),
    longStreams: false,
    mostReplicas: random.pick([1, 2, 2, 3]),
    flushModes: backed && flushModes.length > 0 ? flushModes : ['none'],
    usesTtl: random.chance(0.2),
    steady,
    mix: [
      ...weighted('put', steady ? 8 : 3, steady ? 16 : 8),
      ...weighted('get', 2, 10),
      ...weighted('del', 0, 3),
      ...weighted('replicate', 0, 2),
      ...weighted('sync', 0, 2),
    ],
    operations: random.integer(steady ? 60 : 25, 90),
    impatience: 0.12,
    stormMs: random.integer(1500, 7000),
    faults,
    faultCount: random.integer(1, 8),
    longestFaultMs: random.pick([100, 1500, 5000, 5000]),
    latencyMs: random.pick([0.2, 1, 5]),
    stallMs: random.pick([200, 2000]),
    noise: {
      slow: sometimes(0.1),
      late: sometimes(0.005, 0.3),
      drop: sometimes(0.01, 0.3),
      repeat: sometimes(0.05, 0.3),
      lateBytes: sometimes(random.pick([0.02, 0.15]), 0.6),
      lateRequest: sometimes(random.pick([0.02, 0.2])),
    },
    checksTokens: random.chance(0.5),
  };
}
