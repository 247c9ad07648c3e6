import type { Delete } from '../../../packages/protocol/messages';
import type { Cluster } from './cluster';
import { checkVersion, isReadable, replaceObject, currentSlot, objectAt } from './objects';

/** Gives the version deleted, or 0 if the key was missing. */
export function deleteKey(cluster: Cluster, { key, ifVersion }: Delete): number {
  const stored = objectAt(cluster, currentSlot(cluster, key));
  const current = stored && isReadable(cluster, stored) ? stored : undefined;
  checkVersion(key, current, ifVersion);
  // One that only reads as missing goes too, or it would return with its provider.
  if (!stored?.tombstone) replaceObject(cluster, key, stored, undefined);
  return current?.version ?? 0;
}
