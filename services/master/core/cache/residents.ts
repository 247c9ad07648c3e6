// What one tier holds that eviction could take, kept in step with the index. Dirty and unevictable
// objects are in no policy, so no policy can name them.

import { Column } from './column';
import type { EvictionPolicy } from './policy';

/** `clean` objects are in the backing store too. `dirty` ones will be. */
export type Standing = 'absent' | 'clean' | 'sole' | 'dirty';

const STANDINGS: readonly Standing[] = ['absent', 'clean', 'sole', 'dirty'];

export class Residents {
  readonly bytes: Record<Standing, number> = { absent: 0, clean: 0, sole: 0, dirty: 0 };
  private readonly standings = new Column(Uint8Array);
  private readonly sizes = new Column(Float64Array);
  private readonly policies: Partial<Record<Standing, EvictionPolicy>>;

  constructor(
    createPolicy: () => EvictionPolicy | undefined,
    private readonly hashOf: (slot: number) => number,
  ) {
    this.policies = { clean: createPolicy(), sole: createPolicy() };
  }

  standingOf(slot: number): Standing {
    return STANDINGS[this.standings.get(slot)];
  }

  bytesOf(slot: number): number {
    return this.sizes.get(slot);
  }

  set(slot: number, standing: Standing, bytes: number, reason: 'evicted' | 'gone'): void {
    const before = this.standingOf(slot);
    if (before === 'absent' && standing === 'absent') return;
    this.bytes[before] -= this.sizes.get(slot);
    this.sizes.set(slot, standing === 'absent' ? 0 : bytes);
    this.bytes[standing] += this.sizes.get(slot);
    if (before === standing) return;
    this.standings.set(slot, STANDINGS.indexOf(standing));
    this.policies[before]?.remove(slot, reason);
    this.policies[standing]?.add(slot, this.hashOf(slot), bytes);
  }

  use(slot: number): void {
    this.policies[this.standingOf(slot)]?.use(slot);
  }

  /** The next to go, clean copies first, or -1. */
  pick(accept: (slot: number) => boolean): number {
    const clean = this.policies.clean?.pick(accept) ?? -1;
    return clean >= 0 ? clean : (this.policies.sole?.pick(accept) ?? -1);
  }
}
