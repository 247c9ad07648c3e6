// The get operation: looks a key up, which pins its version, and reads the bytes. The read succeeds
// only if the checksums matched and the pin held throughout.

import { damageOf } from '../../engine';
import { TorteError, TransientError } from '../../runtime/errors';
import { fromFailure } from '../../protocol/failures';
import { quoteKey } from '../../runtime/quoting';
import { KeepWish, type Lookup, type Result } from '../../protocol/messages';
import type { CachedPlan } from './cached-plans';
import { transferError, type Link } from '../link';
import { retrying } from '../tasks/retry';
import type { Scope } from '../tasks/scope';
import { slice, type Span } from '../spans';
import type { GetIntoResult } from '../types';

/** Gives the buffers for `length` bytes of what was found. It is asked again for each attempt. */
export type Destination = (length: number, found: Result) => readonly Span[];

/** Is told whether a missing key is hot enough to be worth storing. */
export type Missed = (shouldCache: boolean) => void;

export function notFound(key: Buffer): TorteError {
  return new TorteError('NOT_FOUND', `there is no key ${quoteKey(key)}`);
}

/** A client with no more tasks than this has time to cache every plan. */
const LIGHT_LOAD = 4;

/** As `get`, from a cached plan if there is one, and caching the plan if the Master allows. */
export function getCaching(
  link: Link,
  scope: Scope,
  key: string,
  lookup: Lookup,
  destination: Destination,
  missed?: Missed,
): Promise<GetIntoResult | null> {
  lookup.keep = link.load <= LIGHT_LOAD ? KeepWish.KEEP_WISH_ALWAYS : KeepWish.KEEP_WISH_IF_REREAD;
  const cached = link.plans.borrow(key);
  return cached
    ? getFromCache(link, scope, cached, lookup, destination, missed)
    : get(link, scope, lookup, destination, missed, key);
}

async function getFromCache(
  link: Link,
  scope: Scope,
  cached: CachedPlan,
  lookup: Lookup,
  destination: Destination,
  missed?: Missed,
): Promise<GetIntoResult | null> {
  const { key, found } = cached;
  const { id, version, size } = found;
  try {
    if (version >= lookup.minVersion && lookup.offset < size) {
      const bytesRead = lengthOf(lookup, found);
      const buffers = destination(bytesRead, found);
      if (bytesRead > 0)
        await readPinned(link, scope, lookup.key, found, lookup.offset, bytesRead, buffers);
      link.session.noteReread(found);
      return { version, size, bytesRead };
    }
  } catch (error) {
    if (scope.reason || !(error instanceof TorteError) || error.code === 'INVALID') throw error;
  } finally {
    link.plans.giveBack(cached);
  }
  link.plans.revoke(id);
  return get(link, scope, lookup, destination, missed, key);
}

/** Gives null for a missing key. With `cacheAs`, the plan may be cached under that key. */
export function get(
  link: Link,
  scope: Scope,
  lookup: Lookup,
  destination: Destination,
  missed?: Missed,
  cacheAs?: string,
): Promise<GetIntoResult | null> {
  return retrying(link, scope, async () => {
    const answer = await link.send(scope, { lookup });
    if (answer.version === 0) missed?.(answer.shouldCache);
    const found = checkFound(answer);
    if (!found) return null;
    const { version, size } = found;
    const bytesRead = lengthOf(lookup, found);
    const end = lookup.offset + bytesRead;
    let window = found;
    let cached = false;
    try {
      const buffers = destination(bytesRead, found);
      for (let at = lookup.offset; at < end;) {
        const length = Math.min(end, window.windowEnd || end) - at;
        const part = length === bytesRead ? buffers : slice(buffers, at - lookup.offset, length);
        await readPinned(link, scope, lookup.key, window, at, length, part);
        at += length;
        if (at === end) break;
        link.session.release(window.id);
        window = await link.send(scope, { lookup: { ...lookup, offset: at, length: end - at } });
        checkSameVersion(lookup.key, window, version);
      }
      cached = found.kept && cacheAs !== undefined && link.plans.offer(cacheAs, found);
      return { version, size, bytesRead };
    } finally {
      if (!cached) link.session.releaseSoon(window.id);
    }
  });
}

function checkSameVersion(key: Buffer, window: Result, version: number): void {
  // A replacement may be too short for the offset, which is no fault of the caller's.
  const error = window.failure && fromFailure(window.failure);
  if (error && error.code !== 'INVALID') throw error;
  if (window.version !== version) {
    throw new TransientError('UNAVAILABLE', `${quoteKey(key)} changed while it was being read`);
  }
}

export function checkFound(result: Result): Result | null {
  if (!result.failure) return result.version > 0 ? result : null;
  const error = fromFailure(result.failure);
  if (error.code !== 'VERSION_NOT_READY') throw error;
  throw new TorteError(error.code, error.message, { version: result.version || -1 });
}

export function lengthOf({ offset, length = Infinity }: Lookup, { size }: Result): number {
  return Math.min(length, size - offset);
}

export async function readPinned(
  link: Link,
  scope: Scope,
  key: Buffer,
  { id, plan, checksums, version, windowEnd, backed }: Result,
  start: number,
  length: number,
  buffers: readonly Span[],
): Promise<void> {
  const { attempt } = link.session;
  const result = await link.move(scope, {
    opcode: 'READ',
    plan,
    start,
    length,
    buffers,
    checksums,
    replannable: backed || windowEnd > 0,
  });
  if (result.state !== 'COMPLETE') scope.throwIfStopped();
  if (!link.session.leaseIsCertain) await link.confirmLease(scope);
  if (!link.session.holds(id)) {
    throw new TransientError('UNAVAILABLE', 'the lease ended during the read');
  }
  const damage = damageOf(result.faults);
  if (damage.length > 0 && !windowEnd)
    link.session.request({ report: { key, version, damage } }, () => undefined);
  if (result.state === 'COMPLETE') return;
  const faults = result.faults.filter(({ cause }) => cause !== 'canceled');
  if (faults.length > 0 && faults.every(({ cause }) => cause === 'corrupt' || cause === 'io')) {
    // A Master back from a power cut may never have heard of this version, and have reused its blocks.
    if (link.session.attempt !== attempt) throw transferError('read', result);
    throw new (backed ? TransientError : TorteError)(
      'CORRUPT',
      `version ${version} of ${quoteKey(key)} has a shard with no intact copy ` +
        `(segment ${faults[0].segmentId}: ${faults[0].message}): put the key again`,
    );
  }
  throw transferError('read', result);
}

/** The caller's buffers, whose bytes past the object's end must be left as they were. */
export function intoBuffers(key: Buffer, buffers: readonly Span[]): Destination {
  let touchedBytes = 0;
  return (length) => {
    if (length < touchedBytes) {
      throw new TorteError(
        'UNAVAILABLE',
        `${quoteKey(key)} was replaced by a shorter object while a read was retried: get it again`,
      );
    }
    touchedBytes = length;
    return buffers.length === 1 && buffers[0].length === length
      ? buffers
      : slice(buffers, 0, length);
  };
}
