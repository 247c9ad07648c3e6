// What an object's record says of the backing store. The journal, through these, is the truth about
// what is dirty: the flush queue only carries hints.

import { FlushMode } from '../../../../packages/protocol/messages';
import type { StoredObject } from '../index/stored-object';

const NO_FLUSH = FlushMode.FLUSH_MODE_UNSPECIFIED;

export function wantsFlush({ config, tombstone }: StoredObject): boolean {
  return !tombstone && config.flush !== NO_FLUSH;
}

/** This version can be loaded from the backing store. */
export function isBacked(object: StoredObject): boolean {
  return object.flushedVersion === object.version;
}

/** The backing store has been brought to what the key asks of it. */
export function hasLanded(object: StoredObject): boolean {
  return wantsFlush(object) ? isBacked(object) : !object.mayBeInBacking;
}

/** A flush attempt is owed. A version that has landed stays so while a DELETE could still undo it. */
export function isDirty(object: StoredObject): boolean {
  return !hasLanded(object) || (wantsFlush(object) && object.inDoubt);
}

/** Its cached copies can all go, and nothing is lost. */
export function isClean(object: StoredObject): boolean {
  return wantsFlush(object) && !isDirty(object);
}

/** With its cached copies gone, the key is not missing: the backing store has, or may have, a version. */
export function hasBackingCopy(object: StoredObject): boolean {
  return !object.foreign && (isBacked(object) || (wantsFlush(object) && object.mayBeInBacking));
}
