// Objects of which some shard has no copy, and none can return. Whoever waits for such a version to
// be flushed must be told that it never will be, so the latest are remembered.

import { hasBackingCopy, isBacked, wantsFlush } from './backing-state';
import type { Cluster } from './cluster';
import { discardObject, dropBlocks, storedObject } from './objects';
import type { StoredObject } from './stored-object';

/** Enough for every put that can be between its commit and its flush. */
const MAX_LOST_VERSIONS = 262_144;

export class WriteOffs {
  private readonly lostVersions = new Set<number>();

  constructor(private readonly cluster: Cluster) {}

  /** Whether the version was to be flushed, and lost its copies first. */
  wasLost(version: number): boolean {
    return this.lostVersions.has(version);
  }

  /** Gives what is left of the record. */
  writeOff(key: Buffer, object: StoredObject): StoredObject | undefined {
    const { cluster } = this;
    if (wantsFlush(object) && !isBacked(object)) {
      this.lostVersions.add(object.version);
      cluster.backlog.lost(cluster.metadata.index.find(key));
    }
    if (this.lostVersions.size > MAX_LOST_VERSIONS)
      this.lostVersions.delete(this.lostVersions.values().next().value ?? 0);
    if (!hasBackingCopy(object)) discardObject(cluster, key, object);
    else if (object.blocks.length > 0) dropBlocks(cluster, key, object, object.blocks);
    return storedObject(cluster, key);
  }
}
