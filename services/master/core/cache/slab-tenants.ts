// Which objects have blocks in each slab, so that a whole slab can be emptied for another size class.
// Entries are never removed, only overwritten: whoever uses one checks it against the index.

import type { Block } from '../index/blocks';
import { MAX_SLAB_UNITS, UNIT_BYTES } from '../slabs/size-classes';
import { blockBytes, blockOffset, slabRange } from '../slabs/slab-block';

interface Unit {
  /** A block that begins in the unit, which says what slab the unit is part of. */
  handle: number;
  /** For each block that begins in the unit, its slot plus one. */
  tenants: Uint32Array;
}

export class SlabTenants {
  private readonly bySegment = new Map<number, (Unit | undefined)[]>();

  note(slot: number, { segmentId, handle }: Block): void {
    const [offset, bytes] = [blockOffset(handle), blockBytes(handle)];
    let units = this.bySegment.get(segmentId);
    if (!units) this.bySegment.set(segmentId, (units = []));
    const [at, count] = [Math.floor(offset / UNIT_BYTES), Math.ceil(UNIT_BYTES / bytes)];
    let unit = units[at];
    if (unit?.tenants.length !== count) {
      unit = units[at] = { handle, tenants: new Uint32Array(count) };
    }
    unit.handle = handle;
    unit.tenants[Math.floor((offset % UNIT_BYTES) / bytes)] = slot + 1;
  }

  /** Slots that may have a block in a slab that overlaps this range of whole units. */
  within(segmentId: number, start: number, end: number): number[] {
    const units = this.bySegment.get(segmentId) ?? [];
    const slots = new Set<number>();
    const first = Math.max(0, start / UNIT_BYTES - MAX_SLAB_UNITS);
    for (const unit of units.slice(first, end / UNIT_BYTES + MAX_SLAB_UNITS)) {
      if (!unit || !slabOverlaps(unit.handle, start, end)) continue;
      for (const tenant of unit.tenants) if (tenant > 0) slots.add(tenant - 1);
    }
    return [...slots];
  }

  /** A slot that may have a block in the segment, or -1. */
  sample(segmentId: number, random: () => number): number {
    const units = this.bySegment.get(segmentId) ?? [];
    const tenants = units.at(Math.floor(random() * units.length))?.tenants;
    return tenants ? tenants[Math.floor(random() * tenants.length)] - 1 : -1;
  }

  forgetSegment(segmentId: number): void {
    this.bySegment.delete(segmentId);
  }
}

export function slabOverlaps(handle: number, start: number, end: number): boolean {
  const slab = slabRange(handle);
  return slab.start < end && slab.end > start;
}
