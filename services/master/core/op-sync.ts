import { toFailure, type TorteError } from '../../../packages/protocol/errors';
import type { Result, Sync } from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import type { Cluster, Member } from './cluster';
import { isLasting } from './op-await-flush';

/** Tells `answer` of progress while keys are left, and last of all of 0 or of an error. */
export function sync(
  cluster: Cluster,
  { flush }: Sync,
  answer: (unflushed: number | TorteError, setback?: TorteError) => boolean,
): void {
  let told = -1;
  const report = (left: number, setback?: TorteError): boolean => {
    if (setback && isLasting(setback)) return answer(setback) && false;
    if (left === 0) {
      // The answer waits for a record of its own, which a deposed leader cannot write.
      cluster.record({ cluster: cluster.metadata.cluster });
      cluster.out.sync('first');
    }
    const news = left !== told || setback !== undefined;
    told = left;
    return !news || answer(left, setback);
  };
  if (flush) cluster.backlog.addBarrier(report);
  else report(0);
}

export function syncForMember(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Sync,
): undefined {
  const { session } = member;
  sync(cluster, request, (outcome, setback) => {
    if (session === undefined || member.session !== session) return false;
    const answer: Result = result(id);
    if (typeof outcome === 'number')
      Object.assign(answer, { unflushed: outcome, partial: outcome > 0 });
    const cause = typeof outcome === 'number' ? setback : outcome;
    cluster.out.reply(session, { ...answer, failure: cause && toFailure(cause) });
    return true;
  });
}
