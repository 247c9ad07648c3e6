import { createHash } from 'node:crypto';

/** The same name gives the same sequence. */
export class Random {
  private draws = 0;

  constructor(private readonly name: string) {}

  /** From `low` to `high`, both included. */
  between(low: number, high: number): number {
    const word = createHash('sha256')
      .update(`${this.name}/${this.draws++}`)
      .digest()
      .readUInt32LE();
    return low + (word % (high - low + 1));
  }

  percent(chance: number): boolean {
    return this.between(1, 100) <= chance;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)];
  }

  shuffled<T>(items: readonly T[]): T[] {
    const left = [...items];
    return items.map(() => left.splice(this.between(0, left.length - 1), 1)[0]);
  }
}
