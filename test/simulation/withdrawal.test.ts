import { SimulatedCluster } from './cluster';
import { drawShape } from './shape';
import { play } from './simulation';
import { World } from './world';

const SEEDS = 30;

test('every guarantee holds while tokens are withdrawn amid the other faults', async () => {
  const reached = new Set<string>();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const world = new World(seed);
    const { random } = world;
    const cluster = new SimulatedCluster(world, { ...drawShape(random), checksTokens: true });
    const { clients, providers, network, tokens, shape } = cluster;
    const reach = world.reach.bind(world);
    // Just after a put or a copy has begun or ended, others are likely to be in flight.
    world.reach = (path) => {
      reach(path);
      if (!network.stormy || !/put|batch/.test(path) || !random.chance(0.1)) return;
      const { name } = random.pick([...clients, ...providers]);
      tokens.withdraw(name, random.spread(10, Math.min(shape.stormMs, 2000)));
    };
    await world.run(() => play(cluster));
    expect({ seed, violation: world.violation }).toEqual({ seed, violation: undefined });
    for (const path of Object.keys(world.paths)) reached.add(path);
  }
  expect([...reached]).toEqual(
    expect.arrayContaining([
      'log: ended a lease whose token is withdrawn',
      'a roster refused a member',
    ]),
  );
});
