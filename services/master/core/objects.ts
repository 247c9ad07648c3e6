// Finding and replacing a key's version. An object some of whose bytes have no copy left reads as
// missing, whichever operation asks.

import { TorteError } from '../../../packages/protocol/errors';
import { checkKey, quoteKey } from '../../../packages/protocol/keys';
import { FlushMode, NO_BYTES } from '../../../packages/protocol/messages';
import { hasBackingCopy, isClean } from './backing-state';
import type { Block } from './blocks';
import type { Cluster, Segment } from './cluster';
import {
  packObject,
  PLAIN,
  shardRange,
  unpackObjectAt,
  wholeCopyAt,
  type StoredObject,
} from './stored-object';

/** What the index holds for the key, readable or not. */
export function storedObject(cluster: Cluster, key: Buffer): StoredObject | undefined {
  return objectAt(cluster, cluster.metadata.index.find(key));
}

/** The key's slot or -1, once any time to live that has run out has been acted on. */
export function currentSlot(cluster: Cluster, key: Buffer): number {
  const slot = cluster.metadata.index.find(key);
  if (slot < 0) checkKey(key);
  if (slot < 0 || !cluster.expiry.isDue(slot)) return slot;
  cluster.expiry.expire(slot);
  return cluster.metadata.index.find(key);
}

export function objectAt({ metadata }: Cluster, slot: number): StoredObject | undefined {
  return slot < 0 ? undefined : metadata.index.visitValue(slot, unpackObjectAt);
}

export function findObject(cluster: Cluster, key: Buffer): StoredObject | undefined {
  const object = objectAt(cluster, currentSlot(cluster, key));
  return object && isReadable(cluster, object) ? object : undefined;
}

/** Whether the key is there, for `exists`, `stat`, `list` and `ifVersion`. */
export function isReadable(cluster: Cluster, object: StoredObject): boolean {
  return isCached(cluster, object) || hasBackingCopy(object);
}

/** As `isReadable`. Most objects are known to be from their first block, without unpacking them. */
export function isReadableAt(cluster: Cluster, slot: number): boolean {
  if (slot < 0) return false;
  const { index } = cluster.metadata;
  const holder = cluster.segments.get(index.visitValue(slot, wholeCopyAt));
  if (holder && holder.presence !== 'lost') return true;
  return isReadable(cluster, index.visitValue(slot, unpackObjectAt));
}

export function isCached(cluster: Cluster, object: StoredObject): boolean {
  return isCovered(cluster, object, ({ presence }) => presence !== 'lost');
}

/** A read goes to the backing store sooner than to a quiet provider, if both have the version. */
export function isServed(cluster: Cluster, object: StoredObject): boolean {
  if (!isClean(object)) return isCached(cluster, object);
  return isCovered(cluster, object, ({ presence }) => presence === 'alive');
}

/** Whether every byte has a copy on a segment that `counts`. */
export function isCovered(
  { segments }: Cluster,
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

/**
 * Gives the key a new version, or none, and retires the one before. What the backing store has under
 * the key outlasts both, so a deleted key keeps a tombstone until that is gone too.
 */
export function replaceObject(
  cluster: Cluster,
  key: Buffer,
  before: StoredObject | undefined,
  after: StoredObject | undefined,
): void {
  const { settings } = cluster;
  const unseen = !before || before.foreign;
  const shadows = unseen && settings.readThrough && settings.overwriteForeign && !after?.foreign;
  if (before?.mayBeInBacking || shadows) {
    const { flushedVersion, inDoubt } = before ?? PLAIN;
    const record = after ?? tombstone(cluster);
    const known = Math.max(flushedVersion, record.flushedVersion);
    after = { ...record, mayBeInBacking: true, flushedVersion: known, inDoubt };
  }
  if (!before && !after) return;
  if (before) {
    cluster.repair.forget(cluster.metadata.index.find(key));
    cluster.pins.retire(before.version, before.blocks);
  }
  if (!after) return removeObject(cluster, key);
  const slot = updateObject(cluster, key, after);
  cluster.usage.stored(slot);
  if (before?.blocks.length) cluster.evictor.use(slot);
  cluster.waits.notify(slot);
}

/** Lets go of an object that nobody deleted, so one that Torte did not write stays in the backing store. */
export function discardObject(cluster: Cluster, key: Buffer, object: StoredObject): void {
  if (object.mayBeInBacking) return replaceObject(cluster, key, object, undefined);
  cluster.pins.retire(object.version, object.blocks);
  removeObject(cluster, key);
}

function tombstone(cluster: Cluster): StoredObject {
  const { dramShardBytes, ssdShardBytes } = cluster.settings;
  const config = { dramReplicas: 0, nvmeofReplicas: 0, flush: FlushMode.FLUSH_MODE_UNSPECIFIED };
  const nothing = {
    size: 0,
    config,
    dramShardBytes,
    ssdShardBytes,
    blocks: [],
    checksums: NO_BYTES,
  };
  return { ...PLAIN, ...nothing, version: cluster.nextVersion(), tombstone: true };
}

/** Takes the key out of the index. Its blocks have been seen to. */
export function removeObject(cluster: Cluster, key: Buffer): void {
  const slot = cluster.recordObject({ key, value: NO_BYTES });
  cluster.repair.forget(slot);
  cluster.usage.removed(slot);
  noteObject(cluster, slot, undefined);
  cluster.waits.notify(slot);
}

/** Rewrites the key's record, and gives its slot. No block may leave it this way. */
export function updateObject(cluster: Cluster, key: Buffer, object: StoredObject): number {
  const slot = cluster.recordObject({ key, value: packObject(object) });
  if (object.tombstone) cluster.repair.unreadable.set(slot, true);
  cluster.repair.tombstones.set(slot, object.tombstone);
  noteObject(cluster, slot, object);
  return slot;
}

/** Tells those who keep track of objects by their slots what the slot now holds. */
export function noteObject(cluster: Cluster, slot: number, object: StoredObject | undefined): void {
  cluster.backlog.note(slot, object);
  cluster.expiry.note(slot, object?.expiresAtMs ?? 0);
  cluster.evictor.note(slot, object);
}

/** `dropped` are elements of `object.blocks`. */
export function dropBlocks(
  cluster: Cluster,
  key: Buffer,
  object: StoredObject,
  dropped: readonly Block[],
): void {
  const gone = new Set(dropped);
  updateObject(cluster, key, {
    ...object,
    blocks: object.blocks.filter((block) => !gone.has(block)),
  });
  cluster.pins.retire(object.version, dropped);
}
