// Delete: removes a key's version.

import type { Delete } from '../../../../packages/protocol/messages';
import type { Cluster } from '../cluster';
import type { Member } from '../state/membership';
import { checkVersion, isOffered, objectAt } from '../state/readable';

/** Gives the version deleted, or 0 if the key was missing. */
export function deleteKey(cluster: Cluster, member: Member, { key, ifVersion }: Delete): number {
  const stored = objectAt(cluster.state, cluster.expiry.currentSlot(key));
  const current = stored && isOffered(cluster.state, member, stored) ? stored : undefined;
  checkVersion(key, current, ifVersion);
  // One that only reads as missing goes too, or it would return with its provider.
  if (!stored?.tombstone) cluster.objects.replace(key, stored, undefined);
  return current?.version ?? 0;
}
