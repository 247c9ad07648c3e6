// A map for ids that count up and mostly live briefly. A long-lived Map that is forever added to and
// deleted from leaves a chain of old tables, which keep their dead values alive through every minor
// collection. Here an entry has a slot in a ring, and moves to a Map only if a later id needs the slot.

const SLOTS = 2048;

export class IdTable<T extends NonNullable<unknown>> {
  /** 0 marks a free slot. */
  private readonly ids = new Float64Array(SLOTS);
  private readonly slots = new Array<T | undefined>(SLOTS).fill(undefined);
  private readonly displaced = new Map<number, T>();
  private inRing = 0;

  get size(): number {
    return this.inRing + this.displaced.size;
  }

  get(id: number): T | undefined {
    const at = id & (SLOTS - 1);
    if (this.ids[at] === id) return this.slots[at];
    return this.displaced.size > 0 ? this.displaced.get(id) : undefined;
  }

  has(id: number): boolean {
    return this.get(id) !== undefined;
  }

  /** The id is above 0, and not in the table. */
  add(id: number, value: T): void {
    const at = id & (SLOTS - 1);
    const earlier = this.slots[at];
    if (earlier === undefined) this.inRing++;
    else this.displaced.set(this.ids[at], earlier);
    this.ids[at] = id;
    this.slots[at] = value;
  }

  delete(id: number): boolean {
    const at = id & (SLOTS - 1);
    if (this.ids[at] !== id || id === 0)
      return this.displaced.size > 0 && this.displaced.delete(id);
    this.ids[at] = 0;
    this.slots[at] = undefined;
    this.inRing--;
    return true;
  }

  clear(): void {
    this.ids.fill(0);
    this.slots.fill(undefined);
    this.displaced.clear();
    this.inRing = 0;
  }

  /** A copy, the lowest id first. */
  entries(): [number, T][] {
    const entries = [...this.displaced];
    this.slots.forEach((value, at) => value !== undefined && entries.push([this.ids[at], value]));
    return entries.sort(([a], [b]) => a - b);
  }
}
