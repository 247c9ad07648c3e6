/** The only source of chance in a simulation. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = mix(mix(seed) + 1);
  }

  /** In [0, 1). */
  readonly next = (): number => mix((this.state = (this.state + 0x9e3779b9) | 0)) / 2 ** 32;

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  between(least: number, most: number): number {
    return least + this.next() * (most - least);
  }

  /** Both ends included. */
  integer(least: number, most: number): number {
    return Math.floor(this.between(least, most + 1));
  }

  /** Each order of magnitude is as likely as any other. */
  spread(least: number, most: number): number {
    return least * (most / least) ** this.next();
  }

  pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.next() * choices.length)];
  }

  bytes(count: number): Buffer {
    return Buffer.from(Array.from({ length: count }, () => this.next() * 256));
  }
}

export function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
