// Plans a read: from cached copies if they serve, and otherwise through the backing store. No plan
// is given without a pin that keeps its blocks.

import { failure } from '../../../../packages/protocol/failures';
import { MAX_HELD_PER_MEMBER, MAX_SHARD_BYTES } from '../../../../packages/protocol/limits';
import {
  KeepWish,
  type KeptPlan,
  type Lookup,
  type Result,
} from '../../../../packages/protocol/messages';
import { planId, result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Source } from '../backing/loads';
import type { Cluster } from '../cluster';
import type { StoredObject } from '../index/stored-object';
import { readPlan } from '../space/plans';
import { hasLoadRoute, shunsBacking } from '../state/backing-routes';
import { isBacked } from '../state/backing-state';
import { deferAnswer } from '../state/deferred-answer';
import type { Member, Pin } from '../state/membership';
import { isBetterLoaded, isCached, isOffered, isServed, objectAt } from '../state/readable';

// V8 lays a result out for small integers until it sees one with larger numbers. If that comes after
// `result` has been optimised, it converts every result from then on, at a third of a lookup's cost.
Object.assign(result(0), { version: 2 ** 50, size: 2 ** 50, pin: 2 ** 50 });

/** A miss is version 0. It answers later, and returns nothing, if the backing store must be asked. */
export function lookup(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Lookup,
  loaded = false,
): Result | undefined {
  if (member.pins.size >= MAX_HELD_PER_MEMBER) {
    throw new TorteError('UNAVAILABLE', `a client may have ${MAX_HELD_PER_MEMBER} reads open`);
  }
  const slot = cluster.expiry.currentSlot(request.key);
  const object = objectAt(cluster.state, slot);
  const served = object && isServed(cluster.state, object, member);
  if (served && (loaded || !isBetterLoaded(cluster.state, object, member)))
    return readCached(cluster, member, id, request, slot, object, loaded);
  if (isWithheld(cluster, member, request, object) || !cluster.loads.mayLoad(object))
    return miss(cluster, id, request);
  // The pool has it where this member cannot get at it, so it is read in windows if there is a way.
  const hasWay = (): boolean => !object?.foreign && hasLoadRoute(cluster.state, member);
  if (object && isServed(cluster.state, object) && !hasWay()) {
    return cluster.residency.enabled
      ? miss(cluster, id, request)
      : readCached(cluster, member, id, request, slot, object, loaded);
  }
  if (object && !object.foreign && isBacked(object)) {
    const { answer, end } = describe(id, request, object);
    if (end === undefined) return answer;
  }

  const source = cluster.loads.recentSource(request.key, object);
  if (source) return readStaged(cluster, member, id, request, source);
  return deferAnswer(cluster.state, member, id, (later) =>
    cluster.loads.load(request.key, {
      reader: member,
      progress: later.progress,
      done: (outcome) =>
        later.answer(() => {
          if (outcome instanceof TorteError)
            return loadFailed(cluster, member, id, request, outcome);
          if (outcome === null) return miss(cluster, id, request);
          return outcome
            ? readStaged(cluster, member, id, request, outcome)
            : lookup(cluster, member, id, request, true);
        }),
    }),
  );
}

/** Whether a key that the pool does not serve is a miss, without asking the backing store. */
function isWithheld(
  { state }: Cluster,
  member: Member,
  { allowStale }: Lookup,
  object: StoredObject | undefined,
): boolean {
  const wantsIndexed = object && !object.foreign && (!allowStale || isBacked(object));
  return wantsIndexed ? !isOffered(state, member, object) : shunsBacking(state, member);
}

/** A cache misses what it no longer offers. A store tries copies that are out of reach, as a last resort. */
function loadFailed(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Lookup,
  error: TorteError,
): Result {
  const { state, residency } = cluster;
  const slot = cluster.expiry.currentSlot(request.key);
  const object = objectAt(state, slot);
  if (object && (residency.enabled ? isServed(state, object, member) : isCached(state, object)))
    return readCached(cluster, member, id, request, slot, object, false);
  if (residency.enabled && isWithheld(cluster, member, request, object))
    return miss(cluster, id, request);
  throw error;
}

function readCached(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Lookup,
  slot: number,
  object: StoredObject,
  loaded: boolean,
): Result {
  const { answer, end } = describe(id, request, object);
  if (end !== undefined) {
    const pin = hold(cluster, member, answer, object.version);
    answer.backed = isBacked(object) || cluster.residency.enabled;
    answer.evicts = cluster.residency.enabled;
    const whole = request.offset === 0 && end === object.size;
    answer.kept = whole && isWished(cluster, request, slot) && mayKeep(cluster, member, object);
    if (answer.kept) cluster.cachedPlans.keep(pin, member, id, slot, object, false);
    const read = readPlan(cluster.state, object, request.offset, end, member);
    answer.plan = read.plan;
    answer.checksums = read.checksums;
  }
  if (!answer.failure) cluster.evictor.read(slot, object, loaded);
  return answer;
}

function isWished({ usage }: Cluster, { keep }: Lookup, slot: number): boolean {
  const reread = keep === KeepWish.KEEP_WISH_IF_REREAD && usage.wasRead(slot);
  return reread || keep === KeepWish.KEEP_WISH_ALWAYS;
}

function mayKeep({ cachedPlans }: Cluster, member: Member, object: StoredObject): boolean {
  const suits = object.expiresAtMs === 0 && object.size <= MAX_SHARD_BYTES;
  return suits && cachedPlans.hasRoom(member, object);
}

/** For `exists`: a plan to keep, if a lookup would be served from the pool. It counts as no read. */
export function planAhead(
  cluster: Cluster,
  member: Member,
  existsId: number,
  keyIndex: number,
  slot: number,
): KeptPlan | undefined {
  const { state, pins, cachedPlans, residency } = cluster;
  const object = objectAt(state, slot);
  if (!object?.size || member.pins.size >= MAX_HELD_PER_MEMBER / 2) return undefined;
  if (!isServed(state, object, member) || isBetterLoaded(state, object, member)) return undefined;
  if (!mayKeep(cluster, member, object)) return undefined;
  const { version, size } = object;
  const id = planId(existsId, keyIndex);
  cachedPlans.keep(pins.hold(member, id, version), member, id, slot, object, true);
  const { plan, checksums } = readPlan(state, object, 0, size, member);
  return {
    keyIndex,
    version,
    size,
    plan,
    checksums,
    backed: isBacked(object) || residency.enabled,
  };
}

function miss(cluster: Cluster, id: number, request: Lookup): Result {
  const { answer } = describe(id, request, undefined);
  answer.shouldCache = cluster.usage.missed(request.key);
  return answer;
}

function readStaged(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Lookup,
  source: Source,
): Result | undefined {
  const { version, indexed, found } = source;
  if (found.version > 0 && version < indexed && !request.allowStale) {
    throw new TorteError(
      'UNAVAILABLE',
      `version ${indexed} of ${quoteKey(request.key)} lost every copy before it was flushed: put it ` +
        `again, or pass allowStale to read version ${version} from the backing store`,
    );
  }
  const { answer, end } = describe(id, request, { version, size: found.size });
  if (end === undefined) return answer;
  if (request.offset === 0 || request.length === undefined) cluster.state.cacheStats.backingHits++;
  return deferAnswer(cluster.state, member, id, (later) =>
    cluster.stagedReads.read(source, request.offset, end, {
      member,
      progress: later.progress,
      done: (window) =>
        later.answer(() => {
          if (window instanceof TorteError) return loadFailed(cluster, member, id, request, window);
          hold(cluster, member, answer, window.pin);
          return {
            ...answer,
            plan: window.plan,
            checksums: window.checksums,
            windowEnd: window.end,
          };
        }),
    }),
  );
}

/** The answer but for its plan, and the end of the range if there is anything to read. */
function describe(
  id: number,
  { key, offset, length = Infinity, minVersion }: Lookup,
  object: Pick<StoredObject, 'version' | 'size'> | undefined,
): { answer: Result; end?: number } {
  const answer = result(id, object?.version);
  if (answer.version < minVersion) {
    const is = object ? `is at version ${object.version}` : 'does not exist';
    const message = `${quoteKey(key)} ${is}, and minVersion is ${minVersion}: try again later`;
    return { answer: { ...answer, failure: failure('VERSION_NOT_READY', message) } };
  }
  if (!object) return { answer };
  if (offset > object.size) {
    throw new TorteError(
      'INVALID',
      `offset ${offset} is past the end of ${quoteKey(key)}, which has ${object.size} bytes`,
    );
  }
  answer.size = object.size;
  const end = Math.min(object.size, offset + length);
  return { answer, end: end > offset ? end : undefined };
}

function hold({ pins }: Cluster, member: Member, answer: Result, version: number): Pin {
  answer.pin = version;
  return pins.hold(member, answer.id, version);
}
