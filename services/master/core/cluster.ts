// Builds the parts of the core, from the bottom layer up. Each is handed the parts that it uses, which
// are all above it in this list. Two callbacks lead the other way, and these are the only ones.

import type { BatchStatus } from '../../../packages/protocol/messages';
import { Fetcher } from './backing/fetcher';
import { FlushAttempts } from './backing/flush-attempts';
import { FlushRouting } from './backing/flush-routing';
import { Loads } from './backing/loads';
import { Probes } from './backing/probes';
import { StagedReads } from './backing/staged-reads';
import { Unloadable } from './backing/unloadable';
import { Residency } from './cache/residency';
import { Usage } from './cache/usage';
import { CacheRoom } from './eviction/cache-room';
import { Evictor } from './eviction/evictor';
import { RoomQueue } from './eviction/room-queue';
import { Supply } from './eviction/supply';
import { Uploads } from './eviction/uploads';
import { Victims } from './eviction/victims';
import type { Metadata } from './index/metadata';
import { GrantTimeout } from './members/grant-timeout';
import { Leases } from './members/leases';
import { PathHealth } from './members/path-health';
import { ProviderRegistry } from './members/providers';
import { SegmentRegistry } from './members/segments';
import { CopyHealth } from './objects/copy-health';
import { Deadlines } from './objects/deadlines';
import { Expiry } from './objects/expiry';
import { FlushBacklog } from './objects/flush-backlog';
import { Objects, type Recheck } from './objects/objects';
import { Copies } from './repair/copies';
import { LostObjects } from './repair/lost-objects';
import { Repair } from './repair/repair';
import { Scrub } from './repair/scrub';
import { CachedPlans } from './space/cached-plans';
import { Fences } from './space/fences';
import { Pins } from './space/pins';
import { Placement } from './space/placement';
import { Space } from './space/space';
import { Batches } from './state/batches';
import type { CoreSettings, Environment } from './state/settings';
import { State } from './state/state';
import { Waits } from './state/waits';
import { Activity } from './stats/counters';

export type Cluster = Readonly<ReturnType<typeof buildCluster>>;

export function buildCluster(metadata: Metadata, settings: CoreSettings, environment: Environment) {
  const onReturn = (): void => room.tick();
  const recheck: Recheck = (slot) => repair.examine(slot);

  const state = new State(metadata, settings, environment);
  const waits = new Waits(state);
  const batches = new Batches(state);

  const placement = new Placement(state);
  const space = new Space(state, placement, onReturn);
  const cachedPlans = new CachedPlans(state, placement);
  const pins = new Pins(state, space, cachedPlans);
  const fences = new Fences(state, space);

  const residency = new Residency(state);
  const usage = new Usage(state, residency);

  const health = new CopyHealth();
  const deadlines = new Deadlines(state);
  const backlog = new FlushBacklog(state, waits);
  const objects = new Objects(state, waits, pins, residency, usage, health, deadlines, backlog);
  const expiry = new Expiry(state, deadlines, objects);

  const supply = new Supply(state, placement, space, residency, backlog);
  const victims = new Victims(state, waits, pins, residency, usage, supply);
  const evictor = new Evictor(
    state,
    placement,
    pins,
    residency,
    usage,
    objects,
    supply,
    victims,
    recheck,
  );
  const uploads = new Uploads(state, supply);
  const cacheRoom = new CacheRoom(state, residency, supply, victims, evictor, uploads);
  const room = new RoomQueue(state, placement, space, cachedPlans, residency, uploads, cacheRoom);

  const probes = new Probes(state);
  const unloadable = new Unloadable(state, probes);
  const fetcher = new Fetcher(state, batches, space, fences);
  const loads = new Loads(
    state,
    placement,
    space,
    pins,
    objects,
    room,
    probes,
    unloadable,
    fetcher,
    recheck,
  );
  const stagedReads = new StagedReads(state, placement, space, pins, fetcher, loads);
  const flushAttempts = new FlushAttempts(
    state,
    waits,
    pins,
    backlog,
    new FlushRouting(state, backlog),
    objects,
    probes,
    loads,
    recheck,
  );

  const lostObjects = new LostObjects(state, backlog, objects);
  const scrub = new Scrub(state, batches, pins, objects, recheck);
  const copies = new Copies(state, waits, batches, placement, space, pins, fences, objects, scrub);
  const repair = new Repair(
    state,
    waits,
    placement,
    space,
    residency,
    health,
    backlog,
    objects,
    supply,
    evictor,
    loads,
    lostObjects,
    copies,
  );

  const segmentRegistry = new SegmentRegistry(state, placement, cachedPlans, residency, repair);
  const providerRegistry = new ProviderRegistry(state, repair, segmentRegistry);
  const pathHealth = new PathHealth(state, repair, segmentRegistry);
  const leases = new Leases(state, waits, space, pins, fences, providerRegistry, pathHealth);
  const grantTimeout = new GrantTimeout(state, placement, leases);

  const activity = new Activity(state, scrub, copies);
  /** Batches that callers asked for, by task id, the oldest first. */
  const transferTasks = new Map<number, BatchStatus>();

  return {
    ...{ state, waits, batches, placement, space, cachedPlans, pins, fences, residency, usage },
    ...{ health, deadlines, backlog, objects, expiry, evictor, room, probes, loads, stagedReads },
    ...{ flushAttempts, lostObjects, scrub, copies, repair, segmentRegistry, providerRegistry },
    ...{ pathHealth, leases, grantTimeout, activity, transferTasks, unloadable },
    ...{ supply, uploads, cacheRoom },
  };
}
