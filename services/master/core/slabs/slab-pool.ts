// The units of a segment that are in no slab. Neighbouring free units always count as one run.
// Runs are told apart by length only up to the longest slab, so no step looks further than that.
import { MAX_SLAB_UNITS } from './size-classes';
import { lowestBit, UnitTags } from './slab-tags';

export class UnitPool {
  /** A bit a unit, after one word of padding. The padding at both ends counts as taken. */
  private readonly taken: Int32Array;
  /** The first unit of each run, tagged with the run's length. */
  private readonly runs: UnitTags;
  private freeCount: number;

  constructor(unitCount: number) {
    this.taken = new Int32Array((unitCount >> 5) + 3);
    this.flip(-1, 1);
    this.flip(unitCount, 1);
    this.runs = new UnitTags(unitCount, MAX_SLAB_UNITS + 1);
    this.addRun(0, unitCount);
    this.freeCount = unitCount;
  }

  get freeUnits(): number {
    return this.freeCount;
  }

  /** The start of the shortest run that has `units`, the lowest of its length, or -1. */
  find(units: number): number {
    for (let length = units; length <= MAX_SLAB_UNITS; length++) {
      const start = this.runs.first(length);
      if (start >= 0) return start;
    }
    return -1;
  }

  /** How many units are free from `start` on, counting no further than the longest slab. */
  freeFrom(start: number): number {
    const bits = this.window(start);
    return bits === 0 ? MAX_SLAB_UNITS : lowestBit(bits);
  }

  /** Takes free units, from anywhere in a run. */
  take(start: number, units: number): void {
    const before = this.freeBefore(start);
    if (before < MAX_SLAB_UNITS) {
      this.runs.remove(start - before);
      this.addRun(start - before, before);
    }
    this.addRun(start + units, this.freeFrom(start + units));
    this.flip(start, units);
    this.freeCount -= units;
  }

  release(start: number, units: number): void {
    const before = this.freeBefore(start);
    const after = this.freeFrom(start + units);
    if (after > 0) this.runs.remove(start + units);
    if (before < MAX_SLAB_UNITS) {
      if (before > 0) this.runs.remove(start - before);
      this.addRun(start - before, before + units + after);
    }
    this.flip(start, units);
    this.freeCount += units;
  }

  private freeBefore(end: number): number {
    return Math.clz32(this.window(end - 32));
  }

  private addRun(start: number, units: number): void {
    if (units > 0) this.runs.add(start, Math.min(units, MAX_SLAB_UNITS));
  }

  /** The bits of the 32 units from `start`, lowest first. */
  private window(start: number): number {
    const word = (start >> 5) + 1;
    const shift = start & 31;
    if (shift === 0) return this.taken[word];
    return (this.taken[word] >>> shift) | (this.taken[word + 1] << (32 - shift));
  }

  private flip(start: number, units: number): void {
    for (let unit = start; unit < start + units; unit++) {
      this.taken[(unit >> 5) + 1] ^= 1 << (unit & 31);
    }
  }
}
