// Asks the backing store what it has under a key, once however many want to know. A cache also finds
// out here that the store is down: after a probe that fails or is late, it asks for a key that nobody
// has, so that one bad object does not condemn the rest. It goes on asking until the store answers.

import type { BackingObject } from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { keyName } from '../index/metadata';
import type { State } from '../state/state';

export type Probed = BackingObject | undefined | TorteError;

const MAX_PROBES = 16_384;
/** Without any answer for this long, the store is checked. */
const LATE_MS = 500;
/** A check has this long to be answered, and is repeated this often while the store is down. */
const CHECK_MS = 1500;

export class Probes {
  private readonly asked = new Map<string, ((found: Probed) => void)[]>();
  private readonly outdated = new Set<string>();

  /** When the store last answered, or was last owed nothing. */
  private heardMs = 0;
  private check?: { sinceMs: number };
  private checkCount = 0;

  constructor(private readonly state: State) {}

  get isFull(): boolean {
    return this.asked.size >= MAX_PROBES;
  }

  /** `listener` is called in a later event. */
  ask(key: Buffer, listener: (found: Probed) => void): void {
    if (this.asked.get(keyName(key))?.push(listener)) return;
    if (this.isFull) {
      throw new TransientError(
        'UNAVAILABLE',
        `${MAX_PROBES} keys are waiting for the backing store`,
      );
    }
    this.send(key, listener);
  }

  /** A flush may have changed the object since an answer that is on its way was read. */
  outdate(key: Buffer): void {
    if (this.asked.has(keyName(key))) this.outdated.add(keyName(key));
  }

  answered(key: Buffer, found: Probed): void {
    if (this.outdated.delete(keyName(key))) return this.state.out.command({ kind: 'probe', key });
    const listeners = this.asked.get(keyName(key)) ?? [];
    this.asked.delete(keyName(key));
    if (found instanceof TorteError) {
      this.beginCheck();
    } else {
      this.heardMs = this.state.nowMs;
      this.check = undefined;
      this.state.backingIsDown = false;
    }
    for (const listener of listeners) listener(found);
  }

  tick(): void {
    const { nowMs, backingIsDown } = this.state;
    if (this.check && nowMs - this.check.sinceMs >= CHECK_MS) {
      this.check = undefined;
      this.giveUp(
        new TransientError('UNAVAILABLE', 'the backing store does not answer the Master'),
      );
    }
    if (backingIsDown || (this.asked.size > 0 && nowMs - this.heardMs >= LATE_MS))
      this.beginCheck();
  }

  private send(key: Buffer, listener: (found: Probed) => void): void {
    if (this.asked.size === 0) this.heardMs = this.state.nowMs;
    this.asked.set(keyName(key), [listener]);
    this.state.out.command({ kind: 'probe', key });
  }

  /** Each check has a key of its own, so that it does not wait behind one that hangs. */
  private beginCheck(): void {
    if (this.check || this.state.settings.evict === 'none') return;
    const check = (this.check = { sinceMs: this.state.nowMs });
    this.send(Buffer.from(`.torte/check/${++this.checkCount}`), (found) => {
      if (found instanceof TorteError && this.check === check) this.giveUp(found);
    });
  }

  /** The probes stay on record, so that a late answer is not taken for that of a later question. */
  private giveUp(cause: TorteError): void {
    const { backingIsDown, out } = this.state;
    this.state.backingIsDown = true;
    if (!backingIsDown)
      out.log('warn', { cause: cause.message }, 'keys that only the backing store has are misses');
    const error = new TransientError('UNAVAILABLE', cause.message);
    const waiting = [...this.asked.values()].flatMap((listeners) => listeners.splice(0));
    for (const listener of waiting) listener(error);
  }
}
