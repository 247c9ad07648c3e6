// List: a page of the keys under a prefix. A key keeps its slot in the index, so a scan in slot order
// meets each lasting key exactly once.

import { MAX_LIST_PAGE } from '../../../../packages/protocol/limits';
import {
  NO_BYTES,
  type ListedObject,
  type ListRequest,
  type ListResponse,
} from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import { unpackObject } from '../index/stored-object';
import { isOffered } from '../state/readable';
import type { State } from '../state/state';

const SLOTS_PER_PAGE = 50_000;

/** Slots differ from one leader to the next, so a cursor names the leader that gave it. */
export function list(cluster: Cluster, request: ListRequest): ListResponse {
  const { index } = cluster.state.metadata;
  const limit = Math.min(request.limit || MAX_LIST_PAGE, MAX_LIST_PAGE);
  const objects: ListedObject[] = [];
  let slot = readCursor(cluster.state, request.cursor);
  const end = Math.min(index.slotLimit, slot + SLOTS_PER_PAGE);
  for (; slot < end && objects.length < limit; slot++) {
    if (!index.has(slot) || !index.keyStartsWith(slot, request.prefix)) continue;
    const object = unpackObject(index.value(slot));
    if (!isOffered(cluster.state, undefined, object) || cluster.deadlines.isDue(slot)) continue;
    objects.push({
      key: Buffer.from(index.key(slot)),
      version: object.version,
      size: object.size,
      ...cluster.usage.of(slot),
    });
  }
  return { objects, cursor: slot < index.slotLimit ? writeCursor(cluster.state, slot) : NO_BYTES };
}

function writeCursor({ term }: State, slot: number): Buffer {
  const cursor = Buffer.alloc(12);
  cursor.writeUInt32LE(slot, cursor.writeDoubleLE(term));
  return cursor;
}

function readCursor({ term }: State, cursor: Buffer): number {
  if (cursor.length === 0) return 0;
  if (cursor.length !== 12) throw new TorteError('INVALID', 'this is not a cursor from List');
  if (cursor.readDoubleLE(0) !== term) {
    throw new TorteError('CONFLICT', 'the Master restarted or changed during the list: list again');
  }
  return cursor.readUInt32LE(8);
}
