// Once the faults have stopped and the pool has room: every task ends, every object that can be read has
// its replicas, all that is dirty is flushed, and deleting every key gives all the space back.

import { FlushMode } from '../../../packages/protocol/messages';
import { MiB } from '../../../packages/runtime/sizes';
import { CACHE_TIERS, tierName } from '../../../services/master/core/index/blocks';
import { copiesByShard, replicasOf } from '../../../services/master/core/index/stored-object';
import { ProviderNode } from '../provider';
import type { SimulatedCluster } from '../cluster';
import { covers } from './custody';
import type { WatchedCore } from './watched-core';

/** Gives what is not yet as it should be. */
type Flaw = (core: WatchedCore) => string | undefined;

const POLL_MS = 100;
const PATIENCE_MS = 60_000;
const ROOM_AFTER_MS = 1000;
const SPARE_BYTES = 32 * MiB;
/** Longer than the Master waits for a DELETE that was never answered. */
const DOUBT_MS = 21 * 60_000;

export async function checkCalm(cluster: SimulatedCluster): Promise<void> {
  const { world, clients, keys, providers, masters } = cluster;
  await until(cluster, 'every task ends', (core) => {
    const down = masters.find(({ process }) => !process.alive);
    const busy = clients.find(({ unfinished, closing }) => unfinished > 0 || closing);
    const absent = providers.find(({ name }) => !isPresent(core, name));
    return (down ?? busy ?? absent)?.name;
  });
  const addRoom = world.after(ROOM_AFTER_MS, () => addProviders(cluster));
  await until(cluster, 'the cluster heals', (core) => {
    if (core.metadata.flushes.size > 0) skipDoubts(cluster, core);
    for (const key of keys) {
      const flaw = flawOf(cluster, core, key);
      if (flaw) return `${key} ${flaw}`;
    }
    const { dirty, quarantinedBytes } = core.stats();
    return dirty + quarantinedBytes > 0
      ? `${dirty} keys are dirty, and ${quarantinedBytes} bytes in quarantine`
      : undefined;
  });
  addRoom();

  await readAll(cluster);
  const [client] = clients;
  await insist(cluster, () => keys.map((key) => client.del(key)));
  for (const each of clients) void each.close();
  await until(cluster, 'every client closes', () => clients.find((c) => c.process.alive)?.name);
  await until(cluster, 'no space leaks', (core) => {
    const { grants, retired, index } = core.metadata;
    if (core.metadata.flushes.size > 0) skipDoubts(cluster, core);
    if (grants.size + retired.size + index.size > 0)
      return `${index.size} keys, ${retired.size} retirements and the grants of ${grants.size} members remain`;
    const used = [...core.parts.state.segments.values()].find(
      ({ allocator }) => allocator?.usedBytes,
    );
    if (used) return `segment ${used.id} has ${used.allocator?.usedBytes} bytes in use`;
    const [left] = cluster.backed.objects.keys();
    return left && `${left} is still in the backing store`;
  });
}

export async function until(
  { world, masters }: SimulatedCluster,
  check: string,
  flawIn: Flaw,
  patienceMs = PATIENCE_MS,
): Promise<void> {
  for (const deadlineMs = world.nowMs + patienceMs; ; await world.sleep(POLL_MS)) {
    const core = masters.find((master) => master.core?.leads)?.core;
    const flaw = core ? flawIn(core) : 'no Master leads';
    if (!flaw) return world.note('calm', check);
    if (world.nowMs > deadlineMs) world.fail(check, `after ${patienceMs} ms of calm: ${flaw}`);
  }
}

/** Messages from the storm may still be on their way, so a task is given a few tries. */
async function insist(
  { world }: SimulatedCluster,
  submit: () => Promise<{ error?: Error }>[],
): Promise<void> {
  for (let tries = 1; ; tries++) {
    const error = (await Promise.all(submit())).find((task) => task.error)?.error;
    if (!error) return;
    if (tries === 5) world.fail('the cluster heals', error.message);
    await world.sleep(1000);
  }
}

async function readAll(cluster: SimulatedCluster): Promise<void> {
  const { clients, keys, custody, backed, world } = cluster;
  const client = world.random.pick(clients);
  const isLost = (key: string): boolean => {
    const object = custody.current(key);
    return (
      object !== undefined &&
      !custody.isIntact(key, object) &&
      backed.versionOf(key) !== object.version
    );
  };
  await insist(cluster, () => [client.sync(false, false)]);
  await insist(cluster, () =>
    keys.map((key) => client.get(key).then((get) => (isLost(key) ? {} : get))),
  );
}

function isPresent({ parts: { state } }: WatchedCore, name: string): boolean {
  const provider = state.providers.get(name);
  if (!provider?.member || provider.segments.size === 0) return false;
  return [...provider.segments].every(({ presence }) => presence === 'alive');
}

function addProviders(cluster: SimulatedCluster): void {
  const { shape, world } = cluster;
  const ssdBytes = shape.providers.some((lending) => lending.ssdBytes > 0) ? SPARE_BYTES : 0;
  world.reach('healing was given more room');
  for (let n = 0; n < shape.mostReplicas; n++)
    new ProviderNode(cluster, `spare${n}`, {
      dramBytes: SPARE_BYTES,
      ssdBytes,
      kept: false,
    }).start();
}

/** Spares the seed twenty minutes of ticks. */
function skipDoubts({ world }: SimulatedCluster, { metadata }: WatchedCore): void {
  const inDoubt = [...metadata.flushes.values()].some(({ doubts }) => doubts.length > 0);
  if (!inDoubt || !world.random.chance(0.1)) return;
  world.reach('a doubt about a DELETE ran out');
  world.note('calm', 'the wall clock skips ahead');
  world.skippedMs += DOUBT_MS;
}

function flawOf(
  { custody, backed, shape }: SimulatedCluster,
  { metadata }: WatchedCore,
  key: string,
): string | undefined {
  const object = custody.current(key);
  const flushed = backed.versionOf(key);
  if (object?.tombstone) return 'is still a tombstone';
  const flushes = object !== undefined && object.config.flush !== FlushMode.FLUSH_MODE_UNSPECIFIED;
  if (!flushes && flushed > 0) return 'is still in the backing store';
  if (!object || !custody.isIntact(key, object)) return undefined;
  if (flushes && flushed !== object.version) return 'is not flushed';
  // A cache does not make up for copies that it has itself let go.
  if (
    shape.settings.evict !== 'none' &&
    (object.demoted || (flushes && !covers(object, () => true)))
  )
    return undefined;
  for (const tier of CACHE_TIERS) {
    for (const copies of copiesByShard(object, tier)) {
      const holders = new Set(
        copies.flatMap(({ segmentId }) => metadata.segments.get(segmentId)?.provider ?? []),
      );
      if (holders.size < replicasOf(object.config, tier))
        return `has a shard with ${holders.size} copies in ${tierName(tier)}`;
    }
  }
  return undefined;
}
