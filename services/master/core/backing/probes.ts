// Asks the backing store what it has under a key, once however many want to know.

import type { BackingObject } from '../../../../packages/protocol/messages';
import { TransientError, type TorteError } from '../../../../packages/runtime/errors';
import { keyName } from '../index/metadata';
import type { State } from '../state/state';

export type Probed = BackingObject | undefined | TorteError;

const MAX_PROBES = 16_384;

export class Probes {
  private readonly asked = new Map<string, ((found: Probed) => void)[]>();
  private readonly outdated = new Set<string>();

  constructor(private readonly state: State) {}

  /** `listener` is called in a later event. */
  ask(key: Buffer, listener: (found: Probed) => void): void {
    if (this.asked.get(keyName(key))?.push(listener)) return;
    if (this.asked.size >= MAX_PROBES) {
      throw new TransientError(
        'UNAVAILABLE',
        `${MAX_PROBES} keys are waiting for the backing store`,
      );
    }
    this.asked.set(keyName(key), [listener]);
    this.state.out.command({ kind: 'probe', key });
  }

  /** A flush may have changed the object since an answer that is on its way was read. */
  outdate(key: Buffer): void {
    if (this.asked.has(keyName(key))) this.outdated.add(keyName(key));
  }

  answered(key: Buffer, found: Probed): void {
    if (this.outdated.delete(keyName(key))) return this.state.out.command({ kind: 'probe', key });
    const listeners = this.asked.get(keyName(key)) ?? [];
    this.asked.delete(keyName(key));
    for (const listener of listeners) listener(found);
  }
}
