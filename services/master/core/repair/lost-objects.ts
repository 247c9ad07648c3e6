// Objects of which some shard has no copy, and none can return. Whoever waits for such a version to
// be flushed must be told that it never will be, so the latest are remembered.

import type { StoredObject } from '../index/stored-object';
import type { FlushBacklog } from '../objects/flush-backlog';
import type { Objects } from '../objects/objects';
import { hasBackingCopy, isBacked, wantsFlush } from '../state/backing-state';
import { storedObject } from '../state/readable';
import type { State } from '../state/state';

/** Enough for every put that can be between its commit and its flush. */
const MAX_LOST_VERSIONS = 262_144;

export class LostObjects {
  private readonly lostVersions = new Set<number>();

  constructor(
    private readonly state: State,
    private readonly backlog: FlushBacklog,
    private readonly objects: Objects,
  ) {}

  /** Whether the version was to be flushed, and lost its copies first. */
  wasLost(version: number): boolean {
    return this.lostVersions.has(version);
  }

  /** Gives what is left of the record. */
  writeOff(key: Buffer, object: StoredObject): StoredObject | undefined {
    if (wantsFlush(object) && !isBacked(object)) {
      this.lostVersions.add(object.version);
      this.backlog.lost(this.state.metadata.index.find(key));
    }
    if (this.lostVersions.size > MAX_LOST_VERSIONS)
      this.lostVersions.delete(this.lostVersions.values().next().value ?? 0);
    if (!hasBackingCopy(object)) this.objects.discard(key, object);
    else if (object.blocks.length > 0) this.objects.dropBlocks(key, object, object.blocks);
    return storedObject(this.state, key);
  }
}
