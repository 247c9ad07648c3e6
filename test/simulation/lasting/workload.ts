// One client's work while a fault lasts, an operation at a time, and the check of progress on each.

import type { PutOptions } from '../../../packages/client/types';
import type { Task } from '../checks/tasks';
import type { ClientNode } from '../client';
import type { SimulatedCluster } from '../cluster';
import { PAGE_BYTES } from '../model/memory';
import type { Oracle } from './oracle';
import type { LastingShape } from './shape';

export const PROGRESS = 'the healthy part serves';
/** The cluster has this long to find a fault. Operations that begin later are judged. */
export const GRACE_MS = 5000;
/** Half of a task's timeout. It allows for one stall, as a client may be the first to meet a path. */
const LONGEST_MS = 4000;
/** For a client that has not met a black hole: two stalls of a port watch, and one of its own probe. */
const SILENCE_SHOWS_MS = 9000;
const PROMPT_MS = 500;
/** Of one client's judged operations, how many may take longer than `PROMPT_MS`. */
const MOST_SLOW = 3;
const JUDGED_STEPS = 12;

export class Workload {
  private judgedFromMs = Infinity;
  private slow = 0;

  /** `busy` are the keys that some client is at work on, so that each answer has one explanation. */
  constructor(
    private readonly cluster: SimulatedCluster,
    private readonly shape: LastingShape,
    private readonly oracle: Oracle,
    private readonly client: ClientNode,
    private readonly busy: Set<string>,
  ) {}

  /** Begins just before the fault. Some clients are idle at first, and so meet it late. */
  async run(faultAtMs: number): Promise<void> {
    const { world } = this.cluster;
    const { random } = world;
    const graceEndsMs = faultAtMs + GRACE_MS;
    this.judgedFromMs = this.oracle.spares(this.client) ? faultAtMs : graceEndsMs;
    if (random.chance(0.2)) await world.sleep(graceEndsMs - world.nowMs);
    while (world.nowMs < graceEndsMs) {
      await this.step();
      await world.sleep(random.spread(10, 2000));
    }
    for (let n = 0; n < JUDGED_STEPS; n++) {
      await this.step();
      await world.sleep(random.spread(1, 300));
    }
  }

  async put(key: string): Promise<void> {
    this.mustSucceed(await this.submitPut(key));
  }

  private submitPut(key: string, options: PutOptions = {}): Promise<Task> {
    const { client, shape } = this;
    const { random } = this.cluster.world;
    const pages = shape.largestBytes / PAGE_BYTES;
    const size = random.chance(0.8) ? shape.largestBytes : random.integer(1, pages) * PAGE_BYTES;
    const all = { ...this.config(), ...options };
    return random.chance(0.05) ? client.putStream(key, {}, size, all) : client.put(key, size, all);
  }

  /** The source is slow enough that the clients' streams overlap. */
  async streamLarge(key: string): Promise<void> {
    const { client, shape, oracle } = this;
    const options = { dramReplicas: 1, expectedBytes: shape.streamBytes };
    const put = await client.putStream(key, { pauseMs: 20 }, shape.streamBytes, options);
    this.mustSucceed(put, false);
    if (oracle.standingOf(key, client) === 'servable') await this.get(key, true);
  }

  private async step(): Promise<void> {
    const { busy } = this;
    const { world, keys } = this.cluster;
    const { random } = world;
    const key = random.pick(keys.filter((each) => !busy.has(each)));
    busy.add(key);
    const { isKnownToAll } = this;
    const kind = random.pick(['put', 'put', 'get', 'get', 'get', 'exists'] as const);
    if (kind === 'put') await this.put(key);
    else if (kind === 'get') await this.get(key, random.chance(0.1));
    else await this.exists(key, () => isKnownToAll);
    busy.delete(key);
  }

  private async get(key: string, streams: boolean): Promise<void> {
    const { client, oracle, shape } = this;
    const { world } = this.cluster;
    const before = oracle.standingOf(key, client);
    const hasMoved = oracle.watchMoves(key);
    const get = await (streams ? client.getStream(key) : client.get(key));
    if (!this.isJudged(get)) return;
    // Eviction may have dropped the key meanwhile, or moved it.
    const standings = [before, oracle.standingOf(key, client)];
    const outOfReach = standings.includes('beyond reach');
    // A store may wait and fail. A path that is only slow is still read if there is no other.
    if (outOfReach && (!this.isCache || shape.fault.mode === 'slow')) return;
    // A stream that has announced its object can no longer miss, so the next get must.
    const brokeOff = streams && outOfReach && get.error?.code === 'UNAVAILABLE';
    if (brokeOff && get.endedMs - get.beganMs <= LONGEST_MS) return this.get(key, false);
    this.mustSucceed(get);
    if (get.version > 0) return;
    if (standings.every((standing) => standing === 'servable'))
      this.fail(get, 'missed, though its bytes were in reach');
    if (!standings.every((standing) => standing === 'beyond reach')) return;
    world.reach('a cache missed a key that was out of reach');
    // The get may have set off a move up to DRAM, after which the key is rightly offered again.
    await this.exists(key, () => !hasMoved());
    if (oracle.standingOf(key, client) === 'servable') return;
    const put = await this.submitPut(key, { ifVersion: 0 });
    if (put.error?.code !== 'CONFLICT' || !hasMoved()) this.mustSucceed(put);
  }

  /** If `known`, a cache has had the chance to learn that the key's bytes are out of reach. */
  private async exists(key: string, known: () => boolean): Promise<void> {
    const { client, oracle } = this;
    const { world } = this.cluster;
    const [beganMs, before] = [world.nowMs, oracle.standingOf(key, client)];
    const answer = await client.exists(key);
    if (answer === true && this.isCache) oracle.foundAtMs.push(beganMs);
    if (beganMs < this.judgedFromMs) return;
    const fail = (what: string): void =>
      world.fail(PROGRESS, `${client.name}'s exists of ${key}, which is ${before}, ${what}`);
    if (answer instanceof Error) return fail(`failed: ${answer.message}`);
    if (world.nowMs - beganMs > PROMPT_MS) return fail(`took ${world.nowMs - beganMs} ms`);
    if (before !== oracle.standingOf(key, client)) return;
    if (before === 'beyond reach' && !(known() && this.isCache)) return;
    if (answer !== (before === 'servable')) fail(`gave ${answer}`);
  }

  private get isKnownToAll(): boolean {
    const lateMs = this.shape.fault.mode === 'black hole' ? SILENCE_SHOWS_MS - GRACE_MS : 0;
    return this.oracle.showsByItself && this.cluster.world.nowMs >= this.judgedFromMs + lateMs;
  }

  private get isCache(): boolean {
    return this.shape.settings.evict !== 'none';
  }

  /** Never more copies than the providers that are spared can hold. */
  private config(): PutOptions {
    const { shape, oracle } = this;
    const { random } = this.cluster.world;
    const replicas = (): number => random.integer(1, shape.mostReplicas);
    const onSsd = oracle.hasHealthyDisks && random.chance(0.4);
    return {
      dramReplicas: onSsd && random.chance(0.5) ? 0 : replicas(),
      nvmeofReplicas: onSsd ? replicas() : 0,
      flush: random.pick(shape.flushModes),
    };
  }

  private isJudged({ beganMs }: Task): boolean {
    return beganMs >= this.judgedFromMs;
  }

  private mustSucceed(task: Task, isSmall = true): void {
    if (!this.isJudged(task)) return;
    const tookMs = Math.round(task.endedMs - task.beganMs);
    this.cluster.world.reach('an operation was judged while a fault lasted');
    if (task.error) return this.fail(task, `failed with ${task.error.code}: ${task.error.message}`);
    if (tookMs > LONGEST_MS && !this.oracle.waitedForReservation(task))
      return this.fail(task, `took ${tookMs} ms`);
    if (tookMs <= PROMPT_MS || !isSmall) return;
    if (this.oracle.spares(this.client)) this.fail(task, `took ${tookMs} ms for another's path`);
    if (++this.slow > MOST_SLOW) this.fail(task, `took ${tookMs} ms, after ${MOST_SLOW} slow ones`);
  }

  private fail({ kind, id, key }: Task, what: string): void {
    const { path, mode, dead } = this.shape.fault;
    const fault = `${dead ? 'a dead provider' : path}, ${mode}`;
    this.cluster.world.fail(PROGRESS, `[${fault}] ${kind} ${id} of ${key} ${what}`);
  }
}
