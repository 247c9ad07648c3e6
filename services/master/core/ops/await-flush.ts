// AwaitFlush: waits until the backing store has a version, or what a later put or delete made of the key.

import { toFailure } from '../../../../packages/protocol/failures';
import type { AwaitFlush, Result } from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Cluster } from '../cluster';
import { lostBeforeFlush } from '../objects/flush-backlog';
import { isPermanent } from '../objects/flush-barriers';
import { hasLanded } from '../state/backing-state';
import type { Member } from '../state/membership';
import { storedObject } from '../state/readable';
import { checkMayWait } from '../state/waits';

export function awaitFlush(
  cluster: Cluster,
  member: Member,
  id: number,
  { key, version, urgent }: AwaitFlush,
): Result | undefined {
  checkMayWait(member);
  const { backlog, lostObjects } = cluster;
  const slot = cluster.state.metadata.index.find(key);
  if (slot < 0 && version < cluster.state.term) {
    throw new TorteError(
      'UNAVAILABLE',
      `${quoteKey(key)} was deleted or lost under an earlier Master: put it again if it is wanted`,
    );
  }
  // A failure from before the wait may have been mended since, so it is told but ends nothing.
  const earlier = backlog.failureOf(slot);
  let told: TorteError | undefined;
  let newest = version;
  const check = (): Result | undefined => {
    const object = storedObject(cluster.state, key);
    if (object && object.version < version) {
      throw new TorteError(
        'UNAVAILABLE',
        `the write of ${quoteKey(key)} was undone when the Master lost power: put it again`,
      );
    }
    if (object && !object.tombstone) newest = object.version;
    if (!object && lostObjects.wasLost(newest)) throw lostBeforeFlush(key);
    if (!object || object.flushedVersion >= version || hasLanded(object)) {
      // If a later put or delete is what ends the wait, a power cut must not take that back.
      if (urgent && (object?.flushedVersion ?? 0) < version) cluster.state.out.sync('first');
      return result(id, Math.max(version, object?.flushedVersion ?? 0));
    }
    if (!backlog.dirty.has(slot)) throw lostBeforeFlush(key);
    const partial = { ...result(id), partial: true };
    const setback = backlog.failureOf(slot);
    if (!setback) return cluster.flushAttempts.isProgressing(key) ? partial : undefined;
    if (!urgent || setback === told) return undefined;
    if (setback !== earlier && isPermanent(setback)) throw setback;
    told = setback;
    return { ...partial, failure: toFailure(setback) };
  };
  const answer = check();
  if (answer && !answer.partial) return answer;
  cluster.waits.add({ slot, member, id, check, urgent });
  if (urgent) {
    backlog.hurry(slot);
    backlog.retrySoon(slot);
  }
  return answer;
}
