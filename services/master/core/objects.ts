// Finding and replacing a key's version. An object some of whose bytes have no copy left reads as
// missing, whichever operation asks.

import { TorteError } from '../../../packages/protocol/errors';
import { checkKey, quoteKey } from '../../../packages/protocol/keys';
import { NO_BYTES } from '../../../packages/protocol/messages';
import type { Block } from './blocks';
import type { Cluster, Segment } from './cluster';
import { packObject, shardRange, unpackObject, type StoredObject } from './stored-object';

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

export function isReadable(cluster: Cluster, object: StoredObject): boolean {
  return isCovered(cluster, object, ({ presence }) => presence !== 'lost');
}

/** Whether every byte has a copy on a segment that `counts`. */
export function isCovered(
  { segments }: Cluster,
  object: StoredObject,
  counts: (segment: Segment) => boolean,
): boolean {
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

/** Gives the key a new version, or none, and retires the one before. */
export function replaceObject(
  cluster: Cluster,
  key: Buffer,
  before: StoredObject | undefined,
  after: StoredObject | undefined,
): void {
  const slot = before ? cluster.metadata.index.find(key) : -1;
  cluster.record({ object: { key, value: after ? packObject(after) : NO_BYTES } });
  if (!before) return;
  cluster.pins.retire(before.version, before.blocks);
  cluster.repair.forget(slot);
  cluster.waits.notify(slot);
}

/** Changes the configuration of the key's version, or adds to its blocks. */
export function updateObject(cluster: Cluster, key: Buffer, object: StoredObject): void {
  cluster.record({ object: { key, value: packObject(object) } });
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
