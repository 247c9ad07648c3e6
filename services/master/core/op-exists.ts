import { TorteError } from '../../../packages/protocol/errors';
import { MAX_KEYS_PER_EXISTS } from '../../../packages/protocol/limits';
import type { Exists, Result } from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import type { Cluster, Member } from './cluster';
import { currentSlot, isReadable, objectAt } from './objects';
import { withUnindexed } from './read-through';

export function exists(
  cluster: Cluster,
  member: Member,
  id: number,
  { keys }: Exists,
): Result | undefined {
  if (keys.length > MAX_KEYS_PER_EXISTS) {
    throw new TorteError('INVALID', `one operation may ask about ${MAX_KEYS_PER_EXISTS} keys`);
  }
  return withUnindexed(cluster, member, id, keys, (unindexed) => {
    const answer = result(id);
    answer.found = Buffer.from(
      keys.map((key, at) => (report(cluster, member, key) || unindexed(at) ? 1 : 0)),
    );
    return answer;
  });
}

function report(cluster: Cluster, member: Member, key: Buffer): boolean {
  const slot = currentSlot(cluster, key);
  const object = objectAt(cluster, slot);
  if (!object || !isReadable(cluster, object)) return false;
  cluster.usage.reported(slot, member.id);
  return true;
}
