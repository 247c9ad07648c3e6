// Changes objects' records. Every change goes through here, which keeps the tables that are derived from
// the index in step: the flush backlog, deadlines, the health of copies and what the cache holds.

import { FlushMode, NO_BYTES } from '../../../../packages/protocol/messages';
import type { Residency } from '../cache/residency';
import type { Usage } from '../cache/usage';
import type { Block } from '../index/blocks';
import { packObject, PLAIN, type StoredObject } from '../index/stored-object';
import type { Pins } from '../space/pins';
import type { State } from '../state/state';
import type { Waits } from '../state/waits';
import type { CopyHealth } from './copy-health';
import type { Deadlines } from './deadlines';
import type { FlushBacklog } from './flush-backlog';

/** Has repair compare the slot's copies with those that it should have. */
export type Recheck = (slot: number) => void;

export class Objects {
  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly pins: Pins,
    private readonly residency: Residency,
    private readonly usage: Usage,
    private readonly health: CopyHealth,
    private readonly deadlines: Deadlines,
    private readonly backlog: FlushBacklog,
  ) {}

  /**
   * Gives the key a new version, or none, and retires the one before. What the backing store has under
   * the key outlasts both, so a deleted key keeps a tombstone until that is gone too.
   */
  replace(key: Buffer, before: StoredObject | undefined, after: StoredObject | undefined): void {
    const { settings } = this.state;
    const unseen = !before || before.foreign;
    const shadows = unseen && settings.readThrough && settings.overwriteForeign && !after?.foreign;
    if (before?.mayBeInBacking || shadows) {
      const { flushedVersion, inDoubt } = before ?? PLAIN;
      const record = after ?? this.tombstone();
      const known = Math.max(flushedVersion, record.flushedVersion);
      after = { ...record, mayBeInBacking: true, flushedVersion: known, inDoubt };
    }
    if (!before && !after) return;
    if (before) {
      this.health.forget(this.state.metadata.index.find(key));
      this.pins.retire(before.version, before.blocks);
    }
    if (!after) return this.remove(key);
    const slot = this.update(key, after);
    this.usage.stored(slot);
    if (before?.blocks.length) this.residency.use(slot);
    this.waits.notify(slot);
  }

  /** Lets go of an object that nobody deleted, so one that Torte did not write stays in the backing store. */
  discard(key: Buffer, object: StoredObject): void {
    if (object.mayBeInBacking) return this.replace(key, object, undefined);
    this.pins.retire(object.version, object.blocks);
    this.remove(key);
  }

  /** Takes the key out of the index. Its blocks have been seen to. */
  remove(key: Buffer): void {
    const slot = this.state.recordObject({ key, value: NO_BYTES });
    this.health.forget(slot);
    this.usage.removed(slot);
    this.note(slot, undefined);
    this.waits.notify(slot);
  }

  /** Rewrites the key's record, and gives its slot. No block may leave it this way. */
  update(key: Buffer, object: StoredObject): number {
    const slot = this.state.recordObject({ key, value: packObject(object) });
    if (object.tombstone) this.health.unreadable.set(slot, true);
    this.health.tombstones.set(slot, object.tombstone);
    this.note(slot, object);
    return slot;
  }

  /** Tells those who keep track of objects by their slots what the slot now holds. */
  note(slot: number, object: StoredObject | undefined): void {
    this.backlog.note(slot, object);
    this.deadlines.note(slot, object?.expiresAtMs ?? 0);
    this.residency.note(slot, object);
  }

  /** `dropped` are elements of `object.blocks`. */
  dropBlocks(key: Buffer, object: StoredObject, dropped: readonly Block[]): void {
    const gone = new Set(dropped);
    this.update(key, {
      ...object,
      blocks: object.blocks.filter((block) => !gone.has(block)),
    });
    this.pins.retire(object.version, dropped);
  }

  private tombstone(): StoredObject {
    const { dramShardBytes, ssdShardBytes } = this.state.settings;
    const config = { dramReplicas: 0, nvmeofReplicas: 0, flush: FlushMode.FLUSH_MODE_UNSPECIFIED };
    const nothing = {
      size: 0,
      config,
      dramShardBytes,
      ssdShardBytes,
      blocks: [],
      checksums: NO_BYTES,
    };
    return { ...PLAIN, ...nothing, version: this.state.nextVersion(), tombstone: true };
  }
}
