// Deletes objects whose time to live is over: when they are asked for, and otherwise in a sweep.

import { checkKey } from '../../../../packages/protocol/keys';
import { unpackObject, type StoredObject } from '../index/stored-object';
import { isReadable, objectAt } from '../state/readable';
import type { Job, State } from '../state/state';
import type { Deadlines } from './deadlines';
import type { Objects } from './objects';

export class Expiry {
  private sweeping = false;

  constructor(
    private readonly state: State,
    private readonly deadlines: Deadlines,
    private readonly objects: Objects,
  ) {}

  /** The key's slot or -1, once any time to live that has run out has been acted on. */
  currentSlot(key: Buffer): number {
    const { index } = this.state.metadata;
    const slot = index.find(key);
    if (slot < 0) checkKey(key);
    if (slot < 0 || !this.deadlines.isDue(slot)) return slot;
    this.expire(slot);
    return index.find(key);
  }

  /** The key's object, unless it reads as missing. */
  findObject(key: Buffer): StoredObject | undefined {
    const object = objectAt(this.state, this.currentSlot(key));
    return object && isReadable(this.state, object) ? object : undefined;
  }

  private expire(slot: number): void {
    const { index } = this.state.metadata;
    this.state.cacheStats.expirations++;
    this.objects.replace(Buffer.from(index.key(slot)), unpackObject(index.value(slot)), undefined);
  }

  tick(): void {
    const { journalRoom, jobs } = this.state;
    if (this.sweeping || journalRoom !== 'plenty' || !this.deadlines.anyDue) return;
    this.sweeping = true;
    jobs.push(this.sweep());
  }

  private *sweep(): Job {
    yield* this.deadlines.sweep((slot) => this.expire(slot));
    this.sweeping = false;
  }
}
