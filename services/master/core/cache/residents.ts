// What one tier holds, kept in step with the index. An object that eviction could take is either in a
// policy or set aside (footprints.ts). Dirty and unevictable objects are in neither, so nothing can
// name them.

import type { Block } from '../index/blocks';
import { Column } from '../index/column';
import { blockBytes } from '../slabs/slab-block';
import { Footprints } from './footprints';
import type { EvictionPolicy } from './policy';

/** `clean` objects are in the backing store too. `dirty` ones will be. `sole` ones are only here. */
export type Durability = 'absent' | 'clean' | 'sole' | 'dirty' | 'leaving' | 'kept';

const DURABILITIES: readonly Durability[] = ['absent', 'clean', 'sole', 'dirty', 'leaving', 'kept'];

export class Residents {
  readonly footprints = new Footprints();
  private readonly durabilities = new Column(Uint8Array);
  private readonly sizes = new Column(Float64Array);
  private readonly policies: Partial<Record<Durability, EvictionPolicy>>;

  constructor(
    createPolicy: () => EvictionPolicy | undefined,
    private readonly hashOf: (slot: number) => number,
  ) {
    this.policies = { clean: createPolicy(), sole: createPolicy() };
  }

  isEvictable(slot: number): boolean {
    return this.policyOf(slot) !== undefined;
  }

  /** `blocks` are those in this tier. */
  set(slot: number, as: Durability, blocks: readonly Block[], reason: 'evicted' | 'gone'): void {
    const before = DURABILITIES[this.durabilities.get(slot)];
    const after = blocks.length > 0 ? as : 'absent';
    if (before === 'absent' && after === 'absent') return;
    const wasAside = this.footprints.takeBack(slot);
    const evictable = after === 'clean' || after === 'sole' || after === 'absent';
    this.footprints.set(slot, blocks, evictable ? 'evictable' : after);
    let bytes = 0;
    for (const { handle } of blocks) bytes += blockBytes(handle);
    this.sizes.set(slot, bytes);
    if (before === after) return wasAside ? this.footprints.setAside(slot) : undefined;
    this.durabilities.set(slot, DURABILITIES.indexOf(after));
    if (!wasAside) this.policies[before]?.remove(slot, reason);
    this.policies[after]?.add(slot, this.hashOf(slot), bytes);
  }

  use(slot: number): void {
    const policy = this.policyOf(slot);
    if (this.footprints.takeBack(slot)) policy?.add(slot, this.hashOf(slot), this.sizes.get(slot));
    else policy?.use(slot);
  }

  /** The policies' next to go, clean copies first, or -1. */
  pick(accept: (slot: number) => boolean): number {
    const clean = this.policies.clean?.pick(accept) ?? -1;
    return clean >= 0 ? clean : (this.policies.sole?.pick(accept) ?? -1);
  }

  /** For a slot that `pick` gave. Its next use puts it back. */
  setAside(slot: number): void {
    this.policyOf(slot)?.remove(slot, 'evicted');
    this.footprints.setAside(slot);
  }

  private policyOf(slot: number): EvictionPolicy | undefined {
    return this.policies[DURABILITIES[this.durabilities.get(slot)]];
  }
}
