// What can go wrong, apart from the network's own noise. Every fault ends by itself.

import { DrainAction } from '../../packages/protocol/messages';
import { blockOffset } from '../../services/master/core/slabs/slab-allocator';
import type { MasterNode } from './master';
import { drawBreakage, PATH_NAMES } from './model/broken-paths';
import { FLIPPED, PAGE_BYTES } from './model/memory';
import type { FaultName } from './shape';
import type { SimulatedCluster } from './cluster';
import type { Process } from './world';

interface Node {
  name: string;
  process: Process;
  start(): void;
  freeze(durationMs: number): void;
  crash(losesPower: boolean): void;
}

/** Gives whom it struck, if anybody. */
type Fault = (cluster: SimulatedCluster, durationMs: number) => string | undefined;

const FAULTS: Record<FaultName, Fault> = {
  'crash a client': (s, ms) =>
    crash(s, s.world.random.pick(s.clients), ms, s.world.random.chance(0.3)),
  'close a client'({ world, clients }, downMs) {
    const client = world.random.pick(clients);
    if (!client.process.alive || client.closing) return undefined;
    void client.close().then(() => world.after(downMs, () => client.start()));
    return client.name;
  },
  'crash a provider': (s, ms) =>
    crash(s, s.world.random.pick(s.providers), ms, s.world.random.chance(0.3)),
  'crash a Master': (s, ms) => crashMaster(s, ms, false),
  "cut a Master's power": (s, ms) => crashMaster(s, ms, true),
  'freeze a client': (s, ms) => freeze(s.world.random.pick(s.clients), ms),
  'freeze a provider': (s, ms) => freeze(s.world.random.pick(s.providers), ms),
  'freeze a Master': (s, ms) => freeze(pickMaster(s), ms),
  'stall etcd': (s, ms) => (s.shape.masters > 1 ? freeze(s.etcd.process, ms) : undefined),
  'stall the backing store': (s, ms) =>
    s.shape.settings.backingUrl ? freeze(s.backing.process, ms) : undefined,
  'isolate a member': (s, ms) =>
    isolate(s, s.world.random.pick([...s.clients, ...s.providers]).name, ms, 1),
  'isolate a Master': (s, ms) => isolate(s, pickMaster(s).name, ms, 1),
  'cut some links': (s, ms) => isolate(s, s.world.random.pick(namesIn(s)), ms, 0.4),
  'break a path'({ world, network, providers, clients }, durationMs) {
    const { random } = world;
    const [provider, client] = [random.pick(providers).name, random.pick(clients).name];
    const breakage = drawBreakage(random, random.pick(PATH_NAMES), provider, client);
    world.after(durationMs, network.paths.break(breakage));
    return JSON.stringify(breakage);
  },
  'reset a stream'({ network, world }) {
    if (network.resets.size === 0) return undefined;
    world.random.pick([...network.resets])();
    return 'a member';
  },
  'flip a block'({ world, custody, memory, keys }) {
    const blocks = keys.flatMap((key) => custody.current(key)?.blocks ?? []);
    if (blocks.length === 0) return undefined;
    const { segmentId, handle } = world.random.pick(blocks);
    memory.segments.get(segmentId)?.write(blockOffset(handle), PAGE_BYTES, FLIPPED);
    return `segment ${segmentId} at ${blockOffset(handle)}`;
  },
  "fill a Master's disk"(cluster, durationMs) {
    const master = pickMaster(cluster);
    master.disk.capacityBytes = master.disk.usedBytes * cluster.world.random.pick([0, 1]);
    cluster.world.after(durationMs, () => (master.disk.capacityBytes = Infinity));
    return master.name;
  },
  'drain a provider'(cluster, durationMs) {
    const { world, providers } = cluster;
    const { name } = world.random.pick(providers);
    const ask = async (action: DrainAction): Promise<unknown> => {
      const request = { provider: name, segmentIds: [], action, leaving: false };
      const { process, leader } = pickMaster(cluster);
      if (!process.alive || process.frozen) return undefined;
      return leader().callLater((core, answer) => core.drain(request, answer));
    };
    const tell = (action: DrainAction): void => void ask(action).catch(() => undefined);
    tell(DrainAction.DRAIN_ACTION_UNSPECIFIED);
    world.after(durationMs, () => tell(DrainAction.DRAIN_ACTION_CANCEL));
    return name;
  },
};

/** Gives how long it lasts. */
export function strike(cluster: SimulatedCluster): number {
  const { world, shape } = cluster;
  const name = world.random.pick(shape.faults);
  const durationMs =
    shape.longestFaultMs *
    (world.random.chance(0.5) ? world.random.spread(0.001, 1) : world.random.next());
  const victim = FAULTS[name](cluster, durationMs);
  if (victim === undefined) return 0;
  world.reach(`fault: ${name}`);
  world.note('FAULT', `${name}: ${victim}, for ${durationMs.toFixed(0)} ms`);
  return durationMs;
}

function pickMaster({ masters, world }: SimulatedCluster): MasterNode {
  const leader = masters.find(({ core }) => core?.leads);
  return leader && world.random.chance(0.8) ? leader : world.random.pick(masters);
}

function namesIn({ masters, providers, clients }: SimulatedCluster): string[] {
  return [...[...masters, ...providers, ...clients].map(({ name }) => name), 'etcd', 'backing'];
}

function crash(
  { world }: SimulatedCluster,
  node: Node,
  downMs: number,
  losesPower: boolean,
): string | undefined {
  if (!node.process.alive) return undefined;
  node.crash(losesPower);
  world.after(downMs, () => node.start());
  return `${node.name}${losesPower ? ' with its machine' : ''}`;
}

function crashMaster(
  cluster: SimulatedCluster,
  downMs: number,
  losesPower: boolean,
): string | undefined {
  const { world } = cluster;
  const master = pickMaster(cluster);
  const { disk, process } = master;
  if (!process.alive || world.random.chance(0.5)) return crash(cluster, master, downMs, losesPower);
  let steps = world.random.integer(1, 6);
  disk.onStep = () => {
    if (--steps !== 0 || !process.alive || !cluster.network.stormy) return;
    world.reach('a Master died in the middle of a change to its disk');
    world.note(master.name, 'dies');
    crash(cluster, master, downMs, losesPower);
  };
  return `${master.name} as it next writes`;
}

function freeze(node: Pick<Node, 'name' | 'freeze'>, durationMs: number): string {
  node.freeze(durationMs);
  return node.name;
}

function isolate(
  cluster: SimulatedCluster,
  name: string,
  durationMs: number,
  share: number,
): string {
  const { network, world } = cluster;
  for (const other of namesIn(cluster)) {
    if (world.random.chance(share)) network.cut(name, other, durationMs);
    if (world.random.chance(share)) network.cut(other, name, durationMs);
  }
  return name;
}
