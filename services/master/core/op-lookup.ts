import { failure, TorteError } from '../../../packages/protocol/errors';
import { quoteKey } from '../../../packages/protocol/keys';
import { MAX_HELD_PER_MEMBER } from '../../../packages/protocol/limits';
import type { Lookup, Result } from '../../../packages/protocol/messages';
import type { Cluster, Member } from './cluster';
import { findObject } from './objects';
import { result } from './output';
import { readPlan } from './plans';

/** A miss is version 0. The version is pinned only if there is a plan. */
export function lookup(cluster: Cluster, member: Member, id: number, request: Lookup): Result {
  const { key, offset, minVersion } = request;
  const object = findObject(cluster, key);
  const answer = result(id, object?.version);
  if (answer.version < minVersion) {
    const is = object ? `is at version ${object.version}` : 'does not exist';
    const message = `${quoteKey(key)} ${is}, and minVersion is ${minVersion}: try again later`;
    return { ...answer, failure: failure('VERSION_NOT_READY', message) };
  }
  if (!object) return answer;
  if (offset > object.size) {
    throw new TorteError(
      'INVALID',
      `offset ${offset} is past the end of ${quoteKey(key)}, which has ${object.size} bytes`,
    );
  }
  answer.size = object.size;
  const end = Math.min(object.size, offset + (request.length ?? Infinity));
  if (end === offset) return answer;

  if (member.pins.size >= MAX_HELD_PER_MEMBER) {
    throw new TorteError('UNAVAILABLE', `a client may have ${MAX_HELD_PER_MEMBER} reads open`);
  }
  cluster.pins.release(member, id);
  member.pins.set(id, cluster.pins.pin(object.version));
  return Object.assign(answer, readPlan(cluster, object, offset, end, member.lease.record));
}
