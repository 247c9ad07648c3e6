import type { Result } from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import type { Cluster, Member } from './cluster';

export interface LaterAnswer {
  /** Does not run `operate` if the session has ended: its member will send the operation again. */
  answer: (operate: () => Result | undefined) => void;
  /** Tells the member that the operation is getting on. */
  progress: () => void;
}

export function laterAnswer({ out }: Cluster, member: Member, id: number): LaterAnswer {
  const { session } = member;
  const answer: LaterAnswer['answer'] = (operate) => {
    if (session !== undefined && member.session === session) out.answer(session, id, operate);
  };
  return { answer, progress: () => answer(() => ({ ...result(id), partial: true })) };
}
