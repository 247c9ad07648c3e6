// Answers that are sent later, to operations that wait for room or for the backing store. Those queues
// are shared, so each session has a bounded part of them.

import { MAX_DEFERRED_PER_MEMBER } from '../../../../packages/protocol/limits';
import type { Result } from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { TransientError } from '../../../../packages/runtime/errors';
import type { Member } from './membership';
import type { State } from './state';

export interface DeferredAnswer {
  /** Does not run `operate` if the session has ended: its member will send the operation again. */
  answer: (operate: () => Result | undefined) => void;
  /** Tells the member that the operation is getting on. */
  progress: () => void;
}

/** `enqueue` puts the operation in `places` places of a queue, or throws. */
export function deferAnswer(
  { out }: State,
  member: Member,
  id: number,
  enqueue: (later: DeferredAnswer) => void,
  places = 1,
): undefined {
  if (member.deferred + places > MAX_DEFERRED_PER_MEMBER) {
    throw new TransientError(
      'UNAVAILABLE',
      `a client may have ${MAX_DEFERRED_PER_MEMBER} keys waiting for room or the backing store`,
    );
  }
  const { session } = member;
  let counted = places;
  const uncount = (): void => {
    if (member.session === session) member.deferred -= counted;
    counted = 0;
  };
  const tell: DeferredAnswer['answer'] = (operate) => {
    if (session !== undefined && member.session === session) out.answer(session, id, operate);
  };
  member.deferred += places;
  try {
    enqueue({
      answer(operate) {
        uncount();
        tell(operate);
      },
      progress: () => tell(() => ({ ...result(id), partial: true })),
    });
  } catch (error) {
    uncount();
    throw error;
  }
}
