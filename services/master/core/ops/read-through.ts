// Asks the backing store about keys that the index does not have, under --read-through.

import type { BackingObject, Result } from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import { shunsBacking } from '../state/backing-routes';
import { deferAnswer, type DeferredAnswer } from '../state/deferred-answer';
import type { Member } from '../state/membership';
import { isServed, storedObject } from '../state/readable';

/** Calls `answer`, now or later, with what the backing store has under those keys that need asking. */
export function withReadThrough(
  cluster: Cluster,
  member: Member,
  id: number,
  keys: readonly Buffer[],
  answer: (found: (at: number) => BackingObject | undefined) => Result,
): Result | undefined {
  const unindexed = (key: Buffer): boolean => {
    const object = storedObject(cluster.state, key);
    return !object || (object.foreign && !isServed(cluster.state, object));
  };
  const asked =
    cluster.state.settings.readThrough && !shunsBacking(cluster.state, member)
      ? keys.flatMap((key, at) => (unindexed(key) ? [at] : []))
      : [];
  if (asked.length === 0) return answer(() => undefined);
  const found = new Map<number, BackingObject | undefined>();
  let error: TorteError | undefined;
  const ask = (at: number, later: DeferredAnswer): void => {
    cluster.probes.ask(keys[at], (probed) => {
      if (probed instanceof TorteError) error = probed;
      found.set(at, probed instanceof TorteError ? undefined : probed);
      if (found.size < asked.length) return;
      later.answer(() => {
        if (error && !cluster.residency.enabled) throw error;
        return answer((index) => (unindexed(keys[index]) ? found.get(index) : undefined));
      });
    });
  };
  return deferAnswer(
    cluster.state,
    member,
    id,
    (later) => asked.forEach((at) => ask(at, later)),
    asked.length,
  );
}
