// A map for whole numbers that come and go with every operation. A long-lived Map replaces its table
// as entries churn, and each dead table keeps the next alive with all that it held, so the garbage
// collector copies every short-lived value. This one is open-addressed and reuses its cells.

const MIN_CELLS = 16;
/** A table this small is kept when it empties, since the next batch would only grow it again. */
const KEPT_CELLS = 1024;

export class IdMap<Value extends NonNullable<unknown>> {
  private ids = new Float64Array(MIN_CELLS);
  private cells = new Array<Value | undefined>(MIN_CELLS).fill(undefined);
  private count = 0;

  get size(): number {
    return this.count;
  }

  get(id: number): Value | undefined {
    return this.cells[this.cellOf(id)];
  }

  has(id: number): boolean {
    return this.get(id) !== undefined;
  }

  set(id: number, value: Value): void {
    const at = this.cellOf(id);
    if (this.cells[at] === undefined) this.count++;
    this.ids[at] = id;
    this.cells[at] = value;
    if (this.count * 2 > this.cells.length) this.resize(this.cells.length * 2);
  }

  delete(id: number): boolean {
    const { ids, cells } = this;
    const mask = cells.length - 1;
    let hole = this.cellOf(id);
    if (cells[hole] === undefined) return false;
    // Later cells that probed past the hole move back into it, so there are no tombstones.
    for (let at = (hole + 1) & mask; cells[at] !== undefined; at = (at + 1) & mask) {
      if (((at - home(ids[at], mask)) & mask) < ((at - hole) & mask)) continue;
      ids[hole] = ids[at];
      cells[hole] = cells[at];
      hole = at;
    }
    cells[hole] = undefined;
    if (--this.count * 32 < cells.length && cells.length > KEPT_CELLS) {
      this.resize(cells.length / 2);
    }
    return true;
  }

  clear(): void {
    this.cells.fill(undefined);
    this.count = 0;
    this.resize(MIN_CELLS);
  }

  /** A copy, in no particular order. */
  keys(): Float64Array {
    const { ids, cells } = this;
    const keys = new Float64Array(this.count);
    for (let at = 0, n = 0; n < keys.length; at++) if (cells[at] !== undefined) keys[n++] = ids[at];
    return keys;
  }

  /** A copy, in no particular order. */
  values(): Value[] {
    return this.cells.filter((value) => value !== undefined);
  }

  /** A copy, the lowest id first. */
  entries(): [number, Value][] {
    const entries: [number, Value][] = [];
    this.cells.forEach((value, at) => value !== undefined && entries.push([this.ids[at], value]));
    return entries.sort(([a], [b]) => a - b);
  }

  /** The id's cell, or the empty one that it would take. */
  private cellOf(id: number): number {
    const { ids, cells } = this;
    const mask = cells.length - 1;
    let at = home(id, mask);
    while (cells[at] !== undefined && ids[at] !== id) at = (at + 1) & mask;
    return at;
  }

  private resize(cellCount: number): void {
    const { ids, cells } = this;
    this.ids = new Float64Array(cellCount);
    this.cells = new Array<Value | undefined>(cellCount).fill(undefined);
    for (let from = 0; from < cells.length; from++) {
      if (cells[from] === undefined) continue;
      const at = this.cellOf(ids[from]);
      this.ids[at] = ids[from];
      this.cells[at] = cells[from];
    }
  }
}

/** Scatters ids, which come in runs that would make every deletion walk the whole run. */
function home(id: number, mask: number): number {
  const mixed = Math.imul((id | 0) ^ Math.imul((id / 2 ** 32) | 0, 0x85ebca6b), 0x9e3779b1);
  return (mixed ^ (mixed >>> 15)) & mask;
}
