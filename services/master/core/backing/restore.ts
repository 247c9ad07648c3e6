// Gives the index the objects that a backing store has. They have no cached copy until they are read.

import { FlushMode, NO_BYTES, type BackingObject } from '../../../../packages/protocol/messages';
import { PLAIN, type ShardSizes, type StoredObject } from '../index/stored-object';
import type { Objects } from '../objects/objects';
import { storedObject } from '../state/readable';
import type { State } from '../state/state';

/** For an object that Torte did not write. Nothing is ever flushed for it. */
const FOREIGN_CONFIG = {
  dramReplicas: 1,
  nvmeofReplicas: 0,
  flush: FlushMode.FLUSH_MODE_UNSPECIFIED,
};

export function restore(state: State, objects: Objects, page: readonly BackingObject[]): void {
  for (const found of page) {
    if (found.version === 0) continue;
    state.passVersion(found.version);
    const known = storedObject(state, found.key);
    if (!known || known.foreign)
      objects.replace(found.key, known, restoredObject(found, found.version, state.settings));
    else if (!known.mayBeInBacking) objects.update(found.key, { ...known, mayBeInBacking: true });
  }
}

export function restoredObject(
  found: BackingObject,
  version: number,
  { dramShardBytes, ssdShardBytes }: ShardSizes,
): StoredObject {
  const foreign = found.version === 0;
  const { size, expiresAtMs, unevictable, config = FOREIGN_CONFIG } = found;
  // With no flush mode, the backing object would be removed as soon as it had been loaded.
  const flush = foreign ? FOREIGN_CONFIG.flush : config.flush || FlushMode.FLUSH_MODE_LAZY;
  return {
    ...PLAIN,
    ...{ version, size, dramShardBytes, ssdShardBytes, expiresAtMs, unevictable, foreign },
    config: { ...config, flush },
    blocks: [],
    checksums: NO_BYTES,
    mayBeInBacking: !foreign,
    flushedVersion: found.version,
  };
}
