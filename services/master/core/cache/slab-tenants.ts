// Which objects have blocks in each slab, so that a whole slab can be emptied for another size class.
// Entries are never removed, only overwritten: whoever uses one checks it against the index.

import type { Block } from '../blocks';
import { UNIT_BYTES } from '../size-classes';
import { blockBytes, blockOffset } from '../slab-allocator';

export class SlabTenants {
  /** By segment, then by unit: for each block that begins in the unit, its slot plus one. */
  private readonly bySegment = new Map<number, (Uint32Array | undefined)[]>();

  note(slot: number, { segmentId, handle }: Block): void {
    const [offset, bytes] = [blockOffset(handle), blockBytes(handle)];
    let units = this.bySegment.get(segmentId);
    if (!units) this.bySegment.set(segmentId, (units = []));
    const [unit, count] = [Math.floor(offset / UNIT_BYTES), Math.ceil(UNIT_BYTES / bytes)];
    let tenants = units[unit];
    if (tenants?.length !== count) tenants = units[unit] = new Uint32Array(count);
    tenants[Math.floor((offset % UNIT_BYTES) / bytes)] = slot + 1;
  }

  /** Slots that may have a block that begins in this range. */
  within(segmentId: number, start: number, end: number): number[] {
    const units = this.bySegment.get(segmentId) ?? [];
    const slots = new Set<number>();
    for (let unit = Math.floor(start / UNIT_BYTES); unit * UNIT_BYTES < end; unit++) {
      for (const tenant of units[unit] ?? []) if (tenant > 0) slots.add(tenant - 1);
    }
    return [...slots];
  }

  forgetSegment(segmentId: number): void {
    this.bySegment.delete(segmentId);
  }
}
