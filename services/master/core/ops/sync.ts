// Sync: waits until all before it is on stable storage. Only a Master that still leads can answer it.

import { toFailure } from '../../../../packages/protocol/failures';
import type { Sync } from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import type { TorteError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import type { BarrierListener } from '../objects/flush-barriers';
import type { Member } from '../state/membership';

/** A sync waits on no one object. */
const NO_SLOT = -1;

export function sync(cluster: Cluster, { flush }: Sync, listener: BarrierListener): void {
  const done = (error?: TorteError): void => {
    // The answer waits for a record of its own, which a deposed leader cannot write.
    cluster.state.record({ cluster: cluster.state.metadata.cluster });
    cluster.state.out.sync('first');
    listener.done(error);
  };
  if (flush) cluster.backlog.addBarrier({ ...listener, done });
  else done();
}

export function syncForMember(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Sync,
): undefined {
  const { session } = member;
  if (session === undefined) return;
  const wait = { slot: NO_SLOT, member, id, check: () => undefined, urgent: false };
  const reply = (unflushed: number, cause?: TorteError): void => {
    const failure = cause && toFailure(cause);
    cluster.state.out.reply(session, { ...result(id), unflushed, partial: unflushed > 0, failure });
  };
  const done = (error?: TorteError): void => {
    cluster.waits.cancel(member, id);
    reply(0, error);
  };
  // As a wait, it ends with its session or its release.
  cluster.waits.add(wait);
  try {
    sync(cluster, request, {
      memberId: member.id,
      isWanted: () => member.waits.get(id) === wait,
      progress: reply,
      done,
    });
  } catch (error) {
    cluster.waits.cancel(member, id);
    throw error;
  }
}
