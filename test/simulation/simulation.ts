// One seed: a cluster, a storm of tasks and faults, or one fault that lasts, and the calm after it.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { checkCalm } from './checks/calm';
import { SimulatedCluster, WARM_UP_MS } from './cluster';
import { strike } from './faults';
import { hasLastingFault } from './lasting/shape';
import { playLastingFault } from './lasting/story';
import { World, type Tracing, type Violation } from './world';

export interface Outcome {
  seed: number;
  digest: number;
  events: number;
  paths: Record<string, number>;
  violation?: Violation;
}

/** Moments at which a fault has much to upset, and the chance that one follows at once. */
const CUES: Record<string, number | undefined> = {
  'put completed': 0.05,
  'get completed': 0.03,
  'del completed': 0.05,
  'an eager put was committed': 0.15,
  'a change to the backing store was begun': 0.1,
  'a provider was given a batch': 0.1,
  'a get used a cached plan': 0.1,
  'a cached plan was revoked': 0.1,
  'a put used space granted ahead': 0.05,
  'a Master took over a running cluster': 0.3,
  'a lease ran out': 0.2,
  'a connection was fenced': 0.05,
  'log: took a snapshot': 0.03,
};

export async function play(cluster: SimulatedCluster): Promise<void> {
  await cluster.start();
  await storm(cluster);
  cluster.world.note('calm', 'the faults have stopped');
  await checkCalm(cluster);
}

/** Tasks come in bursts, and most faults strike in the middle of one. */
async function storm(cluster: SimulatedCluster): Promise<void> {
  const { world, shape, network } = cluster;
  const { random } = world;
  const bursts = Array.from(
    { length: Math.ceil(shape.operations / (shape.steady ? 45 : 6)) },
    () => ({
      atMs: random.between(0, shape.stormMs),
      lengthMs: random.spread(shape.steady ? 50 : 2, 300),
      key: random.pick(cluster.keys),
    }),
  );
  for (let n = 0; n < shape.operations; n++) {
    const { atMs, lengthMs, key } = random.pick(bursts);
    const [client, kind] = [random.pick(cluster.clients), random.pick(shape.mix)];
    const submit = (): void =>
      client.submit(kind, random.chance(0.5) ? key : random.pick(cluster.keys));
    world.after(atMs + random.between(0, lengthMs), () => client.process.wake(0, submit));
  }
  let overMs = 0;
  const strikeIn = (delayMs: number): void =>
    void world.after(delayMs, () => {
      if (network.stormy) overMs = Math.max(overMs, world.nowMs + strike(cluster));
    });
  let cuesLeft = shape.faultCount;
  world.onReach = (path) => {
    if (cuesLeft === 0 || !random.chance(CUES[path] ?? 0)) return;
    cuesLeft--;
    strikeIn(random.spread(0.1, 30));
  };
  for (let n = 0; n < shape.faultCount / 2; n++) {
    const { atMs, lengthMs } = random.pick(bursts);
    const delayMs = random.chance(0.7)
      ? atMs + random.between(0, lengthMs + 20)
      : random.between(0, shape.stormMs);
    strikeIn(delayMs);
  }
  network.stormy = true;
  await world.sleep(shape.stormMs + WARM_UP_MS);
  network.stormy = false;
  await world.sleep(Math.max(0, overMs - world.nowMs) + 1);
}

/** One at a time in a process. */
export async function simulate(seed: number, tracing?: Tracing): Promise<Outcome> {
  const world = new World(seed, tracing);
  const crash = (error: unknown): void => world.crash(error);
  process.on('unhandledRejection', crash);
  await world.run(() =>
    hasLastingFault(seed) ? playLastingFault(world) : play(new SimulatedCluster(world)),
  );
  await nextTurn(); // Only now does Node report rejections.
  process.off('unhandledRejection', crash);
  const { digest, events, paths, violation } = world;
  return { seed, digest, events, paths, violation };
}
