// Finds the objects to evict from an area. One that the policy names, but that lies outside the area, is
// set aside rather than evicted or looked at again: a cold end that lies on a quiet provider is passed
// once, and keeps its place in the order for when room there is of use.

import type { Residency } from '../cache/residency';
import type { Usage } from '../cache/usage';
import { versionOf } from '../index/stored-object';
import type { Pins } from '../space/pins';
import type { State } from '../state/state';
import type { Waits } from '../state/waits';
import type { Area, Need, Tally } from './need';
import type { Supply } from './supply';

/** How many objects one search looks at. */
const MAX_SEARCH = 65_536;

export class Victims {
  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly pins: Pins,
    private readonly residency: Residency,
    private readonly usage: Usage,
    private readonly supply: Supply,
  ) {}

  readonly isIdle = (slot: number): boolean =>
    !this.pins.isPinned(versionOf(this.state.metadata.index.value(slot))) &&
    !this.usage.isReserved(slot) &&
    !this.waits.has(slot) &&
    !this.residency.isPromoting(slot);

  /** The slot to go next. After `unfinished`, another search gets further. */
  next(area: Area): number | 'none' | 'unfinished' {
    const residents = this.residency.residents[area.tier];
    const isUsable = (id: number): boolean => this.supply.within(area, id) !== undefined;
    for (let left = MAX_SEARCH; left > 0; left--) {
      const aside = residents.footprints.oldestAside(isUsable);
      if (aside < 0) break;
      if (this.isIdle(aside)) return aside;
      residents.use(aside);
    }
    for (let left = MAX_SEARCH; left > 0; left--) {
      const slot = residents.pick(this.isIdle);
      if (slot < 0) return 'none';
      if (this.bytesIn(area, slot) > 0) return slot;
      residents.setAside(slot);
    }
    return 'unfinished';
  }

  bytesIn(area: Area, slot: number): number {
    let sum = 0;
    this.residency.residents[area.tier].footprints.forEach(slot, (segmentId, bytes) => {
      if (this.supply.within(area, segmentId)) sum += bytes;
    });
    return sum;
  }

  /**
   * What the need lacks even if every idle object went, or nothing if it can be met. It evicts none.
   * A search that finds more idle objects than it may look at takes them to be enough.
   */
  shortfall(need: Need): Tally | undefined {
    const { supply } = this;
    const tally = supply.tally(need, 'coming');
    if (tally.isMet) return undefined;
    const residents = this.residency.residents[need.tier];
    let left = MAX_SEARCH;
    for (const { id, provider } of supply.segmentsOf(need)) {
      residents.footprints.walkAside(id, (slot, bytes) => {
        if (this.isIdle(slot)) tally.add(provider, bytes);
        return tally.wantsMoreOf(provider) && --left > 0;
      });
    }
    const count = (segmentId: number, bytes: number): void => {
      const segment = supply.within(need, segmentId);
      if (segment) tally.add(segment.provider, bytes);
    };
    const isMet = (): boolean => tally.isMet;
    for (; left > 0 && !isMet(); left--) {
      const slot = residents.pick(this.isIdle);
      if (slot < 0) return tally;
      residents.setAside(slot);
      residents.footprints.forEach(slot, count);
    }
    return undefined;
  }
}
