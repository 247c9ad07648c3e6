// Says which keys are there. In a cache, a yes also keeps the key for the read that is likely to
// follow. The answer brings the plans for those reads, if the member asks for them.

import { MAX_KEYS_PER_EXISTS, MAX_PLANS_PER_EXISTS } from '../../../../packages/protocol/limits';
import type { Exists, Result } from '../../../../packages/protocol/messages';
import { planId, result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import { KiB } from '../../../../packages/runtime/sizes';
import type { Cluster } from '../cluster';
import type { Member } from '../state/membership';
import { isOfferedAt } from '../state/readable';
import { planAhead } from './lookup';
import { withReadThrough } from './read-through';

const MAX_PLAN_BYTES = 256 * KiB;

export function exists(
  cluster: Cluster,
  member: Member,
  id: number,
  { keys, planFor }: Exists,
): Result | undefined {
  if (keys.length > MAX_KEYS_PER_EXISTS) {
    throw new TorteError('INVALID', `one operation may ask about ${MAX_KEYS_PER_EXISTS} keys`);
  }
  if (planFor && planFor.length !== keys.length) {
    throw new TorteError('INVALID', 'plan_for must have a byte for each key');
  }
  if (planFor && !Number.isSafeInteger(planId(id, keys.length))) {
    throw new TorteError('INVALID', 'the ids of these plans would pass 2^53');
  }
  return withReadThrough(cluster, member, id, keys, (unindexed) => {
    const answer = result(id);
    const found = Buffer.allocUnsafe(keys.length);
    let planBytes = 0;
    cluster.state.metadata.index.expecting(keys, () => {
      for (let at = 0; at < keys.length; at++) {
        const slot = cluster.expiry.currentSlot(keys[at]);
        const offered = isOfferedAt(cluster.state, member, slot);
        found[at] = offered || unindexed(at) ? 1 : 0;
        if (!offered) continue;
        cluster.usage.reported(slot, member.id);
        const fits = answer.plans.length < MAX_PLANS_PER_EXISTS && planBytes < MAX_PLAN_BYTES;
        const kept = planFor?.[at] === 1 && fits && planAhead(cluster, member, id, at, slot);
        if (!kept) continue;
        answer.plans.push(kept);
        planBytes += kept.plan.length + kept.checksums.length;
      }
    });
    answer.found = found;
    answer.evicts = cluster.residency.enabled;
    return answer;
  });
}
