// What an eviction policy must do. There are two: LRU and adaptive.

/** Orders the objects in one tier by how little it would cost to lose them. It knows only slots. */
export interface EvictionPolicy {
  /** `keyHash` lets it recognise a key that comes back. */
  add(slot: number, keyHash: number, bytes: number): void;
  /** It was read, asked about or put again. */
  use(slot: number): void;
  remove(slot: number, reason: 'evicted' | 'gone'): void;
  /** The next to go among those that `accept` allows, or -1 if a bounded search finds none. */
  pick(accept: (slot: number) => boolean): number;
}
