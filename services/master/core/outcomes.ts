// An operation that changes a key is journaled with its outcome, so that the same operation, sent
// again after a reconnect or to another leader, is answered without taking effect twice.

import { TorteError } from '../../../packages/protocol/errors';
import { MAX_HELD_PER_MEMBER } from '../../../packages/protocol/limits';
import type { OutcomeRecord } from '../../../packages/protocol/messages';
import type { Cluster, Member } from './cluster';
import { checkJournalRoom } from './journal-room';

/** `change` gives the version to answer with, or 0 if it changed nothing. It may add to the record. */
export function once(
  cluster: Cluster,
  member: Member,
  id: number,
  change: (outcome: OutcomeRecord) => number,
): number {
  const { outcomes, settledBelow } = member.lease;
  const earlier = outcomes.get(id);
  if (earlier !== undefined) return earlier;
  if (id < Math.max(settledBelow, member.settledBelow)) {
    throw new TorteError('INVALID', `operation ${id} was superseded`);
  }
  if (outcomes.size >= MAX_HELD_PER_MEMBER && member.settledBelow <= settledBelow) {
    throw new TorteError('UNAVAILABLE', `${MAX_HELD_PER_MEMBER} operations are still unsettled`);
  }
  checkJournalRoom(cluster);
  const outcome = {
    memberId: member.id,
    operationId: id,
    version: 0,
    settledBelow: member.settledBelow,
  };
  outcome.version = change(outcome);
  if (outcome.version > 0) cluster.record({ outcome });
  return outcome.version;
}
