// Follows each key through the journal, and holds its record against what the segments and the backing
// store really have. The Master may let go of bytes only for a reason that the design names.

import { FlushMode, Tier, type ObjectRecord } from '../../../packages/protocol/messages';
import { CACHE_TIERS, type Block } from '../../../services/master/core/index/blocks';
import type { Metadata } from '../../../services/master/core/index/metadata';
import { blockOffset } from '../../../services/master/core/slabs/slab-allocator';
import {
  copiesByShard,
  shardRange,
  unpackObject,
  type StoredObject,
} from '../../../services/master/core/index/stored-object';
import type { BackingContents } from '../model/backing-contents';
import { FLIPPED, putOf, SPAN_BYTES, tagOf, type Memory } from '../model/memory';
import type { Shape } from '../shape';
import type { World } from '../world';
import { DONE, laterGets, mayBeDeleting, ORDER, precedes, type Task } from './tasks';

export const ABSENCE = '8: absence is reversible';
export const STORE = '10: it is a store unless asked to be a cache';

interface State {
  object?: StoredObject;
  /** None for a tombstone. */
  put?: Task;
  untilMs: number;
  /** A new leader found it so, which shows nothing of how it came about. */
  recovered: boolean;
}

export class Custody {
  /** When a leader last held each segment to be lost. */
  readonly lostAtMs = new Map<number, number>();
  /** When a cache last knew that somebody could load nothing, and last failed to load each version. */
  backingOutAtMs = -Infinity;
  readonly unloadableAtMs = new Map<number, number>();
  /** Those whose commit the leader does not yet have on stable storage. */
  readonly unsyncedPuts = new Map<ObjectRecord, Task>();
  private readonly states = new Map<string, State[]>();

  constructor(
    private readonly world: World,
    private readonly shape: Shape,
    private readonly keys: string[],
    private readonly tasks: Task[],
    private readonly memory: Memory,
    private readonly backed: BackingContents,
  ) {}

  current(key: string): StoredObject | undefined {
    return this.statesOf(key).at(-1)?.object;
  }

  putAt(key: string, version: number): Task | undefined {
    return this.statesOf(key).findLast(({ object }) => object?.version === version)?.put;
  }

  recovered(record: ObjectRecord): void {
    const key = String(record.key);
    const object = record.value.length > 0 ? unpackObject(record.value) : undefined;
    if (object?.version !== this.current(key)?.version)
      this.world.reach('a change was lost with its Master');
    this.unsyncedPuts.clear();
    const last = this.statesOf(key).at(-1)?.put;
    if (last?.state === 'done' && !last.undoable && (object?.version ?? 0) < last.version)
      this.world.fail(DONE, `put ${last.id} had completed, and a new leader does not have it`);
    this.enter(key, {
      object,
      put: object && this.putAt(key, object.version),
      untilMs: Infinity,
      recovered: true,
    });
  }

  recorded(record: ObjectRecord, metadata: Metadata): void {
    const key = String(record.key);
    const before = this.statesOf(key).at(-1);
    const object = record.value.length > 0 ? unpackObject(record.value) : undefined;
    let put: Task | undefined;
    if (object && !object.tombstone) {
      put = this.putAt(key, object.version);
      if (object.version !== before?.object?.version)
        put = this.checkCommit(key, object, before, metadata);
      if (put && put !== before?.put) this.unsyncedPuts.set(record, put);
    }
    if (before?.put && before.object && (!put || put === before.put))
      this.checkKept(key, before.put, before.object, put && object);
    this.enter(key, { object, put, untilMs: Infinity, recovered: false });
  }

  segmentRemoved(id: number): void {
    const { memory, keys, world } = this;
    this.lostAtMs.set(id, Infinity);
    const user = keys.find((key) =>
      this.current(key)?.blocks.some(({ segmentId }) => segmentId === id),
    );
    if (user && memory.segments.get(id)?.gone === false)
      world.fail(
        ABSENCE,
        `segment ${id} was forgotten, though it is intact and holds some of ${user}`,
      );
  }

  /** Whether the key, once it had this version, may have read as missing at any time since `sinceMs`. */
  mayBeMissing(key: string, version: number, sinceMs: number): boolean {
    let wasRemoved = false;
    for (const { object, put, untilMs, recovered } of this.statesFrom(key, version)) {
      wasRemoved ||= !put && !recovered;
      if (untilMs < sinceMs) continue;
      if (!object || !put ? wasRemoved : this.isOutOfReach(object, sinceMs)) return true;
    }
    return false;
  }

  /** Whether the backing store has the version, or need not because of what became of the key. */
  hasFlushed(key: string, version: number): boolean {
    if ((this.backed.highest.get(key) ?? 0) >= version) return true;
    return this.statesFrom(key, version).some(({ object, recovered }) => {
      if (!object) return !recovered;
      return object.version > version || (object.version === version && !object.config.flush);
    });
  }

  /** Whether the version has had this many copies in each tier since `sinceMs`. */
  hadCopies(key: string, version: number, counts: number[], sinceMs: number): boolean {
    return this.statesOf(key).some(
      ({ object, untilMs }) =>
        object?.version === version &&
        untilMs >= sinceMs &&
        CACHE_TIERS.every((tier, at) =>
          copiesByShard(object, tier).every((c) => c.length >= counts[at]),
        ),
    );
  }

  /** Whether the segments that the record names really have all of the object. */
  isIntact(key: string, object: StoredObject): boolean {
    const put = this.putAt(key, object.version);
    const holds = (block: Block): boolean =>
      this.tagsIn(object, block)?.every(({ tag, offset }) => tag === tagOf(put?.id ?? 0, offset)) ??
      false;
    return covers(object, holds);
  }

  private isOutOfReach(object: StoredObject, sinceMs: number): boolean {
    const withheldMs = Math.max(
      this.backingOutAtMs,
      this.unloadableAtMs.get(object.version) ?? -Infinity,
    );
    if (object.flushedVersion === object.version && !object.inDoubt && withheldMs < sinceMs)
      return false;
    return !covers(
      object,
      ({ segmentId }) => (this.lostAtMs.get(segmentId) ?? -Infinity) < sinceMs,
    );
  }

  private checkCommit(
    key: string,
    object: StoredObject,
    before: State | undefined,
    metadata: Metadata,
  ): Task | undefined {
    const { world, tasks } = this;
    const what = `version ${object.version} of ${key}`;
    const put =
      object.checksums.length > 0 ? tasks[putOf(object.checksums.readInt32LE(0))] : undefined;
    if (put?.key !== key || put.size !== object.size)
      return void world.fail('1: atomic', `${what} is no put's`);
    if (put.state === 'done' || put.state === 'refused' || put === before?.put)
      world.fail(ORDER, `put ${put.id} took effect, as ${what}, when it was already settled`);
    if (before?.put && precedes(put, before.put))
      world.fail(ORDER, `put ${put.id} took effect after put ${before.put.id}`);
    const overtaker = laterGets(tasks, put).find(({ state }) => state === 'done');
    if (overtaker) world.fail(ORDER, `put ${put.id} took effect after get ${overtaker.id}`);
    const { ifVersion, dramReplicas = 0, nvmeofReplicas = 0 } = put.options;
    if (ifVersion && ifVersion !== before?.object?.version)
      world.fail(ORDER, `put ${put.id} replaced ${before?.object?.version}, and not ${ifVersion}`);
    for (const tier of CACHE_TIERS) {
      const wanted = tier === Tier.TIER_DRAM ? dramReplicas : nvmeofReplicas;
      for (const copies of copiesByShard(object, tier)) {
        const holders = new Set(
          copies.map(({ segmentId }) => metadata.segments.get(segmentId)?.provider),
        );
        if (holders.size < wanted)
          world.fail(DONE, `${what} has a shard on ${holders.size} of ${wanted} providers`);
      }
    }
    if (put.options.flush === 'eager') world.reach('an eager put was committed');
    const tags = object.blocks.flatMap((block) => this.tagsIn(object, block) ?? []);
    if (tags.some(({ tag, offset }) => tag !== tagOf(put.id, offset) && tag !== FLIPPED))
      world.fail(DONE, `${what} was committed with a copy that does not have its bytes`);
    return put;
  }

  private checkKept(
    key: string,
    put: Task,
    before: StoredObject,
    after: StoredObject | undefined,
  ): void {
    const { world, tasks, backed, shape } = this;
    if (after && covers(after, () => true)) return;
    const { ttlMs = Infinity, evictable = true } = put.options;
    const flushes = (after ?? before).config.flush !== FlushMode.FLUSH_MODE_UNSPECIFIED;
    const isBacked = flushes && backed.versionOf(key) === before.version;
    if (after && isBacked) return;
    if (!after && mayBeDeleting(tasks, put)) return;
    if (!after && world.wallMs + 2 * shape.skewMs + 1 >= put.beganWallMs + ttlMs)
      return world.reach('a key expired');
    if (shape.settings.evict !== 'none' && evictable && !flushes)
      return world.reach('a key was evicted');
    if (!isBacked && !this.isIntact(key, before)) return world.reach('a version lost every copy');
    world.fail(
      STORE,
      `the Master let go of version ${before.version} of ${key}, from put ${put.id}`,
    );
  }

  /** Nothing if the block's medium is gone. */
  private tagsIn(
    object: StoredObject,
    block: Block,
  ): { tag: number; offset: number }[] | undefined {
    const medium = this.memory.segments.get(block.segmentId);
    if (!medium || medium.gone) return undefined;
    const { offset, length } = shardRange(object, block);
    const tags = [];
    for (let at = 0; at < length; at += SPAN_BYTES) {
      const tag = medium.read(blockOffset(block.handle) + at, Math.min(SPAN_BYTES, length - at));
      tags.push({ tag, offset: offset + at });
    }
    return tags;
  }

  private enter(key: string, state: State): void {
    const { world } = this;
    const states = this.statesOf(key);
    const last = states.at(-1);
    if (last) last.untilMs = world.nowMs;
    states.push(state);
    world.detail('index', key, {
      ...state.object,
      blocks: state.object?.blocks.map((b) => `${b.segmentId}@${blockOffset(b.handle)}`),
    });
  }

  private statesFrom(key: string, version: number): State[] {
    const states = this.statesOf(key);
    const first = states.findIndex(({ object }) => object?.version === version);
    return first < 0 ? [] : states.slice(first);
  }

  private statesOf(key: string): State[] {
    const states = this.states.get(key) ?? [];
    this.states.set(key, states);
    return states;
  }
}

/** Whether every byte is in a block that `counts`. */
export function covers(object: StoredObject, counts: (block: Block) => boolean): boolean {
  const ranges = object.blocks.filter(counts).map((block) => shardRange(object, block));
  for (let at = 0; at < object.size; at += SPAN_BYTES)
    if (!ranges.some(({ offset, length }) => offset <= at && at < offset + length)) return false;
  return true;
}
