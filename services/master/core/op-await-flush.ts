import { toFailure, TorteError } from '../../../packages/protocol/errors';
import { quoteKey } from '../../../packages/protocol/keys';
import type { AwaitFlush, Result } from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import { hasLanded } from './backing-state';
import type { Cluster, Member } from './cluster';
import { storedObject } from './objects';

/** Trying again will not help until the operator has done something. */
export function isLasting({ code }: TorteError): boolean {
  return code === 'DENIED' || code === 'CONFLICT' || code === 'CORRUPT';
}

export function awaitFlush(
  cluster: Cluster,
  member: Member,
  id: number,
  { key, version, urgent }: AwaitFlush,
): Result | undefined {
  const slot = cluster.metadata.index.find(key);
  const lost = (): TorteError =>
    new TorteError(
      'UNAVAILABLE',
      `${quoteKey(key)} lost every copy before it was flushed: put it again`,
    );
  const check = (): Result | undefined => {
    const object = storedObject(cluster, key);
    if (!object && cluster.repair.wasLost(version)) throw lost();
    if (!object || object.flushedVersion >= version || hasLanded(object))
      return result(id, version);
    if (!cluster.backlog.dirty.has(slot)) throw lost();
    const setback = cluster.backlog.setbackOf(slot);
    if (setback && isLasting(setback) && urgent) throw setback;
    return setback && { ...result(id), partial: true, failure: toFailure(setback) };
  };
  if (slot < 0) return check();
  cluster.waits.add({ slot, member, id, check, urgent });
  if (urgent) cluster.backlog.hurry(slot);
  cluster.waits.notify(slot);
  return undefined;
}
