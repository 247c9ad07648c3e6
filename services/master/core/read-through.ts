// Under --read-through, a key that the index does not have may still be in the backing store.

import { TorteError } from '../../../packages/protocol/errors';
import type { BackingObject, Result } from '../../../packages/protocol/messages';
import type { Cluster, Member } from './cluster';
import { answerLater, type LaterAnswer } from './later-answer';
import { isCached, storedObject } from './objects';

/** Calls `answer`, now or later, with what the backing store has under those keys that need asking. */
export function withUnindexed(
  cluster: Cluster,
  member: Member,
  id: number,
  keys: readonly Buffer[],
  answer: (found: (at: number) => BackingObject | undefined) => Result,
): Result | undefined {
  const unindexed = (key: Buffer): boolean => {
    const object = storedObject(cluster, key);
    return !object || (object.foreign && !isCached(cluster, object));
  };
  const asked = cluster.settings.readThrough
    ? keys.flatMap((key, at) => (unindexed(key) ? [at] : []))
    : [];
  if (asked.length === 0) return answer(() => undefined);
  const found = new Map<number, BackingObject | undefined>();
  let error: TorteError | undefined;
  const ask = (at: number, later: LaterAnswer): void => {
    cluster.probes.ask(keys[at], (probed) => {
      if (probed instanceof TorteError) error = probed;
      found.set(at, probed instanceof TorteError ? undefined : probed);
      if (found.size < asked.length) return;
      later.answer(() => {
        if (error) throw error;
        return answer((index) => (unindexed(keys[index]) ? found.get(index) : undefined));
      });
    });
  };
  return answerLater(
    cluster,
    member,
    id,
    (later) => asked.forEach((at) => ask(at, later)),
    asked.length,
  );
}
