// Reads objects out of the index, and says whether their bytes can be had. An object some of whose
// bytes have no copy left reads as missing, whichever operation asks.

import { TorteError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Block } from '../index/blocks';
import { shardRange, unpackObjectAt, wholeCopyAt, type StoredObject } from '../index/stored-object';
import { GOOD, hasLoadRoute, shunsBacking } from './backing-routes';
import { hasBackingCopy, isBacked, isClean } from './backing-state';
import type { Member, Segment } from './membership';
import { avoidedBy, reaches } from './paths';
import type { State } from './state';

/** What the index holds for the key, readable or not. */
export function storedObject(state: State, key: Buffer): StoredObject | undefined {
  return objectAt(state, state.metadata.index.find(key));
}

export function objectAt({ metadata }: State, slot: number): StoredObject | undefined {
  return slot < 0 ? undefined : metadata.index.visitValue(slot, unpackObjectAt);
}

/** Whether the object's bytes are somewhere, even if that does not answer just now. */
export function isReadable(state: State, object: StoredObject): boolean {
  return isCached(state, object) || hasBackingCopy(object);
}

/**
 * Whether the key is there for this member, in `exists`, `stat`, `list` and `ifVersion`. A store waits for
 * bytes that are out of reach. A cache offers only what it can deliver now.
 */
export function isOffered(state: State, member: Member | undefined, object: StoredObject): boolean {
  if (state.settings.evict === 'none') return isReadable(state, object);
  if (isInReach(state, member, object)) return true;
  const loadable = isBacked(object) && hasBackingCopy(object);
  return loadable && !state.unloadable.has(object.version) && !shunsBacking(state, member);
}

/** As `isOffered`. Most objects are known to be from their first block, without unpacking them. */
export function isOfferedAt(state: State, member: Member, slot: number): boolean {
  if (slot < 0) return false;
  const { index } = state.metadata;
  const holder = state.segments.get(index.visitValue(slot, wholeCopyAt));
  if (holder && reaches(member, holder)) return true;
  return isOffered(state, member, index.visitValue(slot, unpackObjectAt));
}

export function isInReach(state: State, member: Member | undefined, object: StoredObject): boolean {
  return isCovered(state, object, (segment) => reaches(member, segment));
}

export function isCached(state: State, object: StoredObject): boolean {
  return isCovered(state, object, ({ presence }) => presence !== 'lost');
}

/** Whether a read is planned from the pool. Copies out of reach are tried only in a store, as a last resort. */
export function isServed(state: State, object: StoredObject, member?: Member): boolean {
  const waits = state.settings.evict === 'none' && !isClean(object);
  return waits ? isCached(state, object) : isInReach(state, member, object);
}

/** Whether this member is to read from the backing store, as the copies are on slow paths or failing disks. */
export function isBetterLoaded(state: State, object: StoredObject, member?: Member): boolean {
  if (!member || (!member.paths && state.impaired.size === 0)) return false;
  if (!isClean(object) || state.backingIsDown || state.unloadable.has(object.version)) return false;
  const avoided = avoidedBy(member);
  const isSound = ({ id, presence, diskFault }: Segment): boolean =>
    presence === 'alive' && !diskFault && !avoided.includes(id);
  return !isCovered(state, object, isSound) && hasLoadRoute(state, member, undefined, GOOD);
}

/** Whether every byte has a copy on a segment that `counts`. */
export function isCovered(
  { segments }: State,
  object: StoredObject,
  counts: (segment: Segment) => boolean,
): boolean {
  if (object.tombstone) return false;
  const counted = (block: Block): boolean => {
    const segment = segments.get(block.segmentId);
    return segment !== undefined && counts(segment);
  };
  const pieceBytes = Math.min(object.dramShardBytes, object.ssdShardBytes);
  if (object.size <= pieceBytes) return object.size === 0 || object.blocks.some(counted);
  const covered = new Uint8Array(Math.ceil(object.size / pieceBytes));
  for (const block of object.blocks) {
    if (!counted(block)) continue;
    const { offset, length } = shardRange(object, block);
    covered.fill(1, offset / pieceBytes, Math.ceil((offset + length) / pieceBytes));
  }
  return !covered.includes(0);
}

/** Throws CONFLICT unless the key is at `ifVersion`. */
export function checkVersion(
  key: Buffer,
  current: StoredObject | undefined,
  ifVersion: number | undefined,
): void {
  if (ifVersion === undefined || ifVersion === (current?.version ?? 0)) return;
  const is = current ? `is at version ${current.version}` : 'does not exist';
  const wanted = ifVersion === 0 ? 'it to be absent' : `version ${ifVersion}`;
  throw new TorteError(
    'CONFLICT',
    `${quoteKey(key)} ${is}, but ifVersion asks for ${wanted}: read it again and retry`,
  );
}
