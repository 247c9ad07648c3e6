// What one tier holds that eviction could take, kept in step with the index. Dirty and unevictable
// objects are in no policy, so no policy can name them.

import { Column } from '../index/column';
import type { EvictionPolicy } from './policy';

/** `clean` objects are in the backing store too. `dirty` ones will be. */
export type Durability = 'absent' | 'clean' | 'sole' | 'dirty';

const DURABILITIES: readonly Durability[] = ['absent', 'clean', 'sole', 'dirty'];

export class Residents {
  readonly bytes: Record<Durability, number> = { absent: 0, clean: 0, sole: 0, dirty: 0 };
  private readonly durabilities = new Column(Uint8Array);
  private readonly sizes = new Column(Float64Array);
  private readonly policies: Partial<Record<Durability, EvictionPolicy>>;

  constructor(
    createPolicy: () => EvictionPolicy | undefined,
    private readonly hashOf: (slot: number) => number,
  ) {
    this.policies = { clean: createPolicy(), sole: createPolicy() };
  }

  durabilityOf(slot: number): Durability {
    return DURABILITIES[this.durabilities.get(slot)];
  }

  bytesOf(slot: number): number {
    return this.sizes.get(slot);
  }

  set(slot: number, durability: Durability, bytes: number, reason: 'evicted' | 'gone'): void {
    const before = this.durabilityOf(slot);
    if (before === 'absent' && durability === 'absent') return;
    this.bytes[before] -= this.sizes.get(slot);
    this.sizes.set(slot, durability === 'absent' ? 0 : bytes);
    this.bytes[durability] += this.sizes.get(slot);
    if (before === durability) return;
    this.durabilities.set(slot, DURABILITIES.indexOf(durability));
    this.policies[before]?.remove(slot, reason);
    this.policies[durability]?.add(slot, this.hashOf(slot), bytes);
  }

  use(slot: number): void {
    this.policies[this.durabilityOf(slot)]?.use(slot);
  }

  /** The next to go, clean copies first, or -1. */
  pick(accept: (slot: number) => boolean): number {
    const clean = this.policies.clean?.pick(accept) ?? -1;
    return clean >= 0 ? clean : (this.policies.sole?.pick(accept) ?? -1);
  }
}
