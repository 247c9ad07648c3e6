// Chooses victims by where they lie, for when a tier has free bytes that are of no use: they are in
// slabs of other classes, or on a provider that has a copy already. Each choice makes room for one
// block, so nothing is evicted in vain from a slab that cannot be emptied.

import type { Residency } from '../cache/residency';
import { slabOverlaps } from '../cache/slab-tenants';
import type { Usage } from '../cache/usage';
import type { Block } from '../index/blocks';
import { shardBytesOf } from '../index/stored-object';
import { bestSlabUnits, classFor, UNIT_BYTES } from '../slabs/size-classes';
import { blockBytes, slabRange } from '../slabs/slab-block';
import type { Segment } from '../state/membership';
import { objectAt } from '../state/readable';
import type { State } from '../state/state';
import type { Need } from './need';
import type { Supply } from './supply';

const SAMPLES = 32;
/** Units that are freed one at a time become short slabs, whose tails no block can use. */
const WIDE_RUN_UNITS = 4;
/** With this share of the tier free, filling it counts for more than sparing a victim's neighbours. */
const WASTEFUL_FREE = 0.07;

export class SlabClearing {
  readonly blockBytes: number;
  private readonly segments: Segment[];
  /** A whole number of good slabs for the block, or 0 if no more is to be cleared than must be. */
  private readonly wideBytes: number;

  constructor(
    private readonly state: State,
    supply: Supply,
    private readonly residency: Residency,
    private readonly usage: Usage,
    need: Need,
    private readonly canGo: (slot: number) => boolean,
  ) {
    const { tier, bytes, copies } = need;
    this.blockBytes = Math.min(bytes, shardBytesOf(state.settings, tier));
    const { freeBytes, sizeBytes } = supply.room(need);
    const all = supply.segmentsOf(need);
    const fits = ({ allocator }: Segment): boolean =>
      allocator !== undefined && allocator.freeBytes >= bytes && allocator.fits(this.blockBytes);
    const roomy = new Set(all.filter(fits).map(({ provider }) => provider));
    this.segments = roomy.size < copies ? all.filter(({ provider }) => !roomy.has(provider)) : all;
    const mostUnits = Math.floor((sizeBytes * WASTEFUL_FREE) / UNIT_BYTES);
    const slabUnits = bestSlabUnits(classFor(this.blockBytes), mostUnits);
    const wideUnits = Math.ceil(WIDE_RUN_UNITS / slabUnits) * slabUnits;
    const wasteful = freeBytes > sizeBytes * WASTEFUL_FREE && (copies === 1 || roomy.size === 0);
    this.wideBytes = wasteful && wideUnits <= mostUnits ? wideUnits * UNIT_BYTES : 0;
  }

  /** Around the policy's victim if that helps, and otherwise the coldest of a sample of places. */
  choose(victim: number): number[] | undefined {
    return this.around(victim) ?? this.coldestSampled();
  }

  private coldestSampled(): number[] | undefined {
    const { residency, usage } = this;
    const { environment } = this.state;
    const random = (): number => environment.random();
    let coldest: { slots: number[]; accessMs: number } | undefined;
    for (let n = 0; n < SAMPLES && this.segments.length > 0; n++) {
      const { id } = this.segments[Math.floor(random() * this.segments.length)];
      const slots = this.around(residency.tenants.sample(id, random));
      if (!slots) continue;
      const accessMs = Math.max(...slots.map((slot) => usage.of(slot).lastAccessMs));
      if (!coldest || accessMs < coldest.accessMs) coldest = { slots, accessMs };
    }
    return coldest?.slots;
  }

  /** The slot, with any others that must go for a block to fit where it is. */
  private around(slot: number): number[] | undefined {
    if (slot < 0 || !this.canGo(slot)) return undefined;
    const blocks = objectAt(this.state, slot)?.blocks ?? [];
    const block = blocks.find(({ segmentId }) => this.segments.some(({ id }) => id === segmentId));
    if (!block) return undefined;
    const wideRun = this.wideBytes > 0 && this.inRun(block, this.wideBytes);
    if (wideRun) return wideRun;
    return blockBytes(block.handle) >= this.blockBytes
      ? [slot]
      : this.inRun(block, this.blockBytes);
  }

  /** Those in the way of this many bytes where the block is, if all of them can go. */
  private inRun({ segmentId, handle }: Block, bytes: number): number[] | undefined {
    const runBytes = Math.ceil(bytes / UNIT_BYTES) * UNIT_BYTES;
    const sizeBytes = this.state.segments.get(segmentId)?.record.sizeBytes ?? 0;
    const lastStart = sizeBytes - (sizeBytes % UNIT_BYTES) - runBytes;
    if (lastStart < 0) return undefined;
    // Aligned runs tile the segment, and leave no scraps between them.
    const slabStart = slabRange(handle).start;
    const start = Math.min(slabStart - (slabStart % runBytes), lastStart);
    const end = start + runBytes;
    const isInTheWay = (other: number): boolean =>
      this.state.metadata.index.has(other) &&
      !this.residency.isDemoting(other) &&
      (objectAt(this.state, other)?.blocks ?? []).some(
        (each) => each.segmentId === segmentId && slabOverlaps(each.handle, start, end),
      );
    const slots = this.residency.tenants.within(segmentId, start, end).filter(isInTheWay);
    return slots.length > 0 && slots.every(this.canGo) ? slots : undefined;
  }
}
