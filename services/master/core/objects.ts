// Finding and replacing a key's version. An object some of whose bytes have no copy left reads as
// missing, whichever operation asks.

import { TorteError } from '../../../packages/protocol/errors';
import { checkKey, quoteKey } from '../../../packages/protocol/keys';
import { FlushMode, NO_BYTES } from '../../../packages/protocol/messages';
import { hasBackingCopy, isClean } from './backing-state';
import type { Block } from './blocks';
import type { Cluster, Segment } from './cluster';
import { packObject, PLAIN, shardRange, unpackObject, type StoredObject } from './stored-object';

/** What the index holds for the key, readable or not. A key that cannot exist is INVALID. */
export function storedObject({ metadata }: Cluster, key: Buffer): StoredObject | undefined {
  const slot = metadata.index.find(key);
  if (slot >= 0) return unpackObject(metadata.index.value(slot));
  checkKey(key);
  return undefined;
}

export function findObject(cluster: Cluster, key: Buffer): StoredObject | undefined {
  const object = storedObject(cluster, key);
  return object && isReadable(cluster, object) ? object : undefined;
}

/** Whether the key is there, for `exists`, `stat`, `list` and `ifVersion`. */
export function isReadable(cluster: Cluster, object: StoredObject): boolean {
  return isCached(cluster, object) || hasBackingCopy(object);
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
  const watched = before !== undefined || after?.mayBeInBacking || after?.config.flush;
  if (!after) removeObject(cluster, key);
  else if (watched) cluster.waits.notify(updateObject(cluster, key, after));
  else cluster.record({ object: { key, value: packObject(after) } });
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
  const slot = cluster.metadata.index.find(key);
  cluster.record({ object: { key, value: NO_BYTES } });
  cluster.repair.forget(slot);
  cluster.backlog.note(slot, undefined);
  cluster.waits.notify(slot);
}

/** Rewrites the key's record, and gives its slot. No block may leave it this way. */
export function updateObject(cluster: Cluster, key: Buffer, object: StoredObject): number {
  cluster.record({ object: { key, value: packObject(object) } });
  const slot = cluster.metadata.index.find(key);
  if (object.tombstone) cluster.repair.unreadable.set(slot, true);
  cluster.backlog.note(slot, object);
  return slot;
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
