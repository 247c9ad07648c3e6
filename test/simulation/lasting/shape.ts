// What a seed with a lasting fault is made of. There is one fault and no noise, and the providers that
// it spares have the room and the number for every put, so what can be served is beyond doubt.

import { KiB, MiB } from '../../../packages/runtime/sizes';
import { drawBreakage, PATH_NAMES, type Breakage } from '../model/broken-paths';
import type { Random } from '../random';
import { drawShape, type Shape } from '../shape';

export interface LastingFault extends Breakage {
  /** The provider has died. If its address is a black hole, its machine has died with it. */
  dead: boolean;
}

export interface LastingShape extends Shape {
  fault: LastingFault;
  /** Each client ends by streaming this much, all at once. A cache holds any one, but not all. */
  streamBytes: number;
}

/** These seeds have it in place of a storm. */
export const hasLastingFault = (seed: number): boolean => seed % 5 === 0;

export function drawLastingShape(random: Random): LastingShape {
  const plain = drawShape(random);
  const count = random.integer(3, 4);
  const clients = random.integer(2, 3);
  const dead = random.chance(0.12);
  const path = dead ? 'to its address' : random.pick(PATH_NAMES);
  const [provider, client] = [random.integer(0, count - 1), random.integer(0, clients - 1)];
  const fault = { ...drawBreakage(random, path, `provider${provider}`, `client${client}`), dead };
  if (dead && fault.mode === 'slow') fault.mode = 'refused';

  const isCache = random.chance(0.65);
  const streams = random.chance(isCache ? 0.12 : 0.03);
  const backed = path === 'to the backing store' || random.chance(0.4);
  const hasSsd = path.includes('disk') || random.chance(0.3);
  const cacheBytes = streams ? (36 / (count - 1)) * MiB : MiB;
  const dramBytes = isCache ? cacheBytes : (streams ? 256 : 32) * MiB;
  const ssdBytes = hasSsd ? dramBytes * random.pick(isCache ? [1, 2, 16] : [1]) : 0;
  return {
    ...plain,
    theme: 'a lasting fault',
    fault,
    streamBytes: streams ? random.integer(17, 24) * MiB : 0,
    settings: {
      ...plain.settings,
      ...(streams && { dramShardBytes: MiB, ssdShardBytes: MiB }),
      ...(!streams && { dramShardBytes: random.pick([128, 256]) * KiB, ssdShardBytes: 256 * KiB }),
      leaseMs: random.pick([4000, 10_000]),
      repairAfterMs: random.pick([3000, 30_000]),
      repairBytesPerSecond: 0,
      scrubBytesPerSecond: 0,
      backingUrl: backed ? 'simulated' : '',
      lazyDelayMs: random.pick([0, 200]),
      readThrough: backed && plain.settings.readThrough,
      overwriteForeign: false,
      evict: isCache ? random.pick(['lru', 'adaptive'] as const) : 'none',
    },
    masters: 1,
    snapshotAfterBytes: MiB,
    providers: Array.from({ length: count }, () => ({ dramBytes, ssdBytes, kept: false })),
    clients,
    sharesHosts: random.chance(0.25),
    keys: isCache ? 24 : 12,
    largestBytes: streams ? 2 * MiB : 256 * KiB,
    longStreams: false,
    mostReplicas: random.integer(1, 2),
    flushModes: backed ? ['none', 'lazy', 'eager'] : ['none'],
    usesTtl: false,
    steady: false,
    faults: [],
    latencyMs: random.pick([0.2, 1]),
    stallMs: 2000,
  };
}
