// Operations that are answered when an object reaches some state. They last as long as their
// session: a member that reconnects sends them again.

import { MAX_HELD_PER_MEMBER } from '../../../../packages/protocol/limits';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Member, Wait } from './membership';
import type { State } from './state';

export function checkMayWait({ waits }: Member): void {
  if (waits.size < MAX_HELD_PER_MEMBER) return;
  throw new TorteError('UNAVAILABLE', `a client may wait for ${MAX_HELD_PER_MEMBER} objects`);
}

export class Waits {
  private readonly bySlot = new Map<number, Set<Wait>>();

  constructor(private readonly state: State) {}

  has(slot: number): boolean {
    return this.bySlot.has(slot);
  }

  isUrgent(slot: number): boolean {
    for (const { urgent } of this.bySlot.get(slot) ?? []) if (urgent) return true;
    return false;
  }

  add(wait: Wait): void {
    this.cancel(wait.member, wait.id);
    wait.member.waits.set(wait.id, wait);
    this.bySlot.set(wait.slot, (this.bySlot.get(wait.slot) ?? new Set()).add(wait));
  }

  /** False if the member has no wait under this id. */
  cancel(member: Member, id: number): boolean {
    const wait = member.waits.get(id);
    if (!wait) return false;
    member.waits.delete(id);
    const waits = this.bySlot.get(wait.slot);
    waits?.delete(wait);
    if (waits?.size === 0) this.bySlot.delete(wait.slot);
    return true;
  }

  notify(slot: number, setback?: TorteError): void {
    const waits = this.bySlot.get(slot);
    if (!waits) return;
    for (const wait of [...waits]) {
      const { member, id } = wait;
      // It is out while it is checked, since a check may change the object and so come here again.
      if (member.session === undefined || !this.cancel(member, id)) continue;
      this.state.out.answer(member.session, id, () => {
        const answer = wait.check(setback);
        if (!answer || answer.partial) this.add(wait);
        return answer;
      });
    }
  }
}
