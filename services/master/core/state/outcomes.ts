// Makes a retried operation take effect once. One that changes a key is journaled with its outcome, and
// is answered from that if it comes again, after a reconnect or to another leader.

import { MAX_HELD_PER_MEMBER } from '../../../../packages/protocol/limits';
import type { OutcomeRecord } from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Member } from './membership';
import { checkJournalRoom, type State } from './state';

/** `change` gives the version to answer with, or 0 if it changed nothing. It may add to the record. */
export function once(
  state: State,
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
  checkJournalRoom(state);
  const outcome = {
    memberId: member.id,
    operationId: id,
    version: 0,
    settledBelow: member.settledBelow,
  };
  outcome.version = change(outcome);
  if (outcome.version > 0) state.record({ outcome });
  return outcome.version;
}
