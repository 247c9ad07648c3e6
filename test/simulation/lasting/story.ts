// A seed with a lasting fault: the cluster is filled, one thing breaks and stays broken while the clients
// work, and when it is mended the provider must come back into use by itself.

import { Tier } from '../../../packages/protocol/messages';
import { DISK_PROBATION_MS } from '../../../services/master/core/members/path-health';
import { checkCalm, until } from '../checks/calm';
import { SimulatedCluster } from '../cluster';
import type { World } from '../world';
import { Oracle } from './oracle';
import { drawLastingShape, type LastingShape } from './shape';
import { PROGRESS, Workload } from './workload';

const RECOVERY = 'a mended path is used again';
/** A path whose writes kept failing is shunned for up to 30 s. */
const RECOVERY_MS = 35_000;
/** Each has an even chance or better of choosing the provider. */
const MOST_PUTS = 40;

export async function playLastingFault(world: World): Promise<void> {
  const { random } = world;
  const shape = drawLastingShape(random);
  const cluster = new SimulatedCluster(world, shape);
  const oracle = new Oracle(cluster, shape.fault);
  const busy = new Set<string>();
  const workloads = cluster.clients.map((c) => new Workload(cluster, shape, oracle, c, busy));
  await cluster.start();
  for (const key of cluster.keys) await random.pick(workloads).put(key);

  const delayMs = random.spread(0.1, 50);
  const running = Promise.all(workloads.map((each) => each.run(world.nowMs + delayMs)));
  await world.sleep(delayMs);
  const mend = strike(cluster, shape);
  oracle.struck = true;
  await running;
  if (shape.streamBytes > 0) {
    await Promise.all(workloads.map((each, n) => each.streamLarge(cluster.keys[n])));
    world.reach('large streams competed while a fault lasted');
  }
  checkNamed(cluster, shape, oracle);

  mend();
  world.note('calm', 'the fault is lifted');
  await checkRecovery(cluster, shape, oracle);
  await checkCalm(cluster);
}

/** Gives a way to mend it. */
function strike({ world, network, providers }: SimulatedCluster, { fault }: LastingShape) {
  const { dead, path, mode } = fault;
  world.reach(`lasting fault: ${dead ? 'a dead provider' : path}, ${mode}`);
  world.note('FAULT', JSON.stringify(fault));
  const mendPath = network.paths.break(fault);
  const corpse = providers.find(({ name }) => dead && name === fault.provider);
  corpse?.crash(mode === 'black hole');
  return (): void => {
    mendPath();
    corpse?.start();
  };
}

function checkNamed({ masters, world }: SimulatedCluster, shape: LastingShape, oracle: Oracle) {
  const { dead, provider } = shape.fault;
  if (dead || !oracle.showsByItself) return;
  const stats = masters[0].core?.stats().providers.find(({ name }) => name === provider);
  if (!stats?.problems.length) world.fail(PROGRESS, `the status names no problem of ${provider}`);
}

async function checkRecovery(
  cluster: SimulatedCluster,
  shape: LastingShape,
  oracle: Oracle,
): Promise<void> {
  const { world, clients, custody } = cluster;
  const { provider } = shape.fault;
  const onSsd = shape.fault.path.includes('disk');
  const deadlineMs = world.nowMs + RECOVERY_MS;
  await until(
    cluster,
    RECOVERY,
    (core) => {
      const troubled = core.stats().providers.find(({ problems }) => problems.length > 0);
      return troubled && `${troubled.name} still has ${JSON.stringify(troubled.problems)}`;
    },
    RECOVERY_MS + (onSsd ? DISK_PROBATION_MS : 0),
  );

  // An empty pool, so that no provider is passed over for want of room.
  for (const key of cluster.keys) await clients[0].del(key);
  const [key] = cluster.keys;
  const tier = onSsd ? Tier.TIER_SSD : Tier.TIER_DRAM;
  const replicas = shape.providers.length - 1;
  const options = { dramReplicas: onSsd ? 0 : replicas, nvmeofReplicas: onSsd ? replicas : 0 };
  const isThere = ({ segmentId }: { segmentId: number }): boolean => {
    const place = oracle.placeOf(segmentId);
    return place?.provider === provider && place.tier === tier;
  };
  for (const client of clients) {
    for (let puts = 1; ; puts++) {
      const { error } = await client.put(key, 1000, options);
      if (!error && custody.current(key)?.blocks.some(isThere)) break;
      if (puts >= MOST_PUTS && world.nowMs > deadlineMs)
        world.fail(RECOVERY, `${provider} is given none of ${client.name}'s puts`);
      await world.sleep(100 * puts);
    }
  }
}
