// Says which keys are there. In a cache, a yes also keeps the key for the read that is likely to
// follow.

import { MAX_KEYS_PER_EXISTS } from '../../../../packages/protocol/limits';
import type { Exists, Result } from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import type { Member } from '../state/membership';
import { isOfferedAt } from '../state/readable';
import { withReadThrough } from './read-through';

export function exists(
  cluster: Cluster,
  member: Member,
  id: number,
  { keys }: Exists,
): Result | undefined {
  if (keys.length > MAX_KEYS_PER_EXISTS) {
    throw new TorteError('INVALID', `one operation may ask about ${MAX_KEYS_PER_EXISTS} keys`);
  }
  return withReadThrough(cluster, member, id, keys, (unindexed) => {
    const answer = result(id);
    const found = Buffer.allocUnsafe(keys.length);
    cluster.state.metadata.index.expecting(keys, () => {
      for (let at = 0; at < keys.length; at++) {
        found[at] = report(cluster, member, keys[at]) || unindexed(at) ? 1 : 0;
      }
    });
    answer.found = found;
    return answer;
  });
}

function report(cluster: Cluster, member: Member, key: Buffer): boolean {
  const slot = cluster.expiry.currentSlot(key);
  if (!isOfferedAt(cluster.state, member, slot)) return false;
  cluster.usage.reported(slot, member.id);
  return true;
}
