// Gives some of a segment's units a small tag, and finds the lowest unit with a given tag in a few
// steps. It takes a byte a unit, and for each tag in use a bit for every sixteen units.

const GROUP_UNITS = 16;

export function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

export class UnitTags {
  /** The tag plus one; zero for none. */
  private readonly tags: Uint8Array;
  /**
   * For each tag a tree of bits, 32 to a node, with the root at index 0. A leaf bit is set if its
   * group has a unit with the tag, and any other if a bit below it is.
   */
  private readonly trees: (Int32Array | undefined)[];
  /** Where each level of a tree starts, root first. */
  private readonly levelStarts: number[] = [];
  private readonly treeWords: number = 0;

  constructor(unitCount: number, tagCount: number) {
    const groups = Math.ceil(unitCount / GROUP_UNITS);
    this.tags = new Uint8Array(groups * GROUP_UNITS);
    this.trees = Array.from({ length: tagCount }, () => undefined);
    const levelWords = [Math.ceil(groups / 32)];
    while (levelWords[0] > 1) levelWords.unshift(Math.ceil(levelWords[0] / 32));
    for (const words of levelWords) {
      this.levelStarts.push(this.treeWords);
      this.treeWords += words;
    }
  }

  /** Tags a unit that has no tag. */
  add(unit: number, tag: number): void {
    this.tags[unit] = tag + 1;
    const tree = (this.trees[tag] ??= new Int32Array(this.treeWords));
    let bit = (unit / GROUP_UNITS) | 0;
    for (let level = this.levelStarts.length - 1; level >= 0; level--, bit >>= 5) {
      const at = this.levelStarts[level] + (bit >> 5);
      const before = tree[at];
      tree[at] = before | (1 << (bit & 31));
      if (before !== 0) return;
    }
  }

  /** Takes the tag off a unit that has one. */
  remove(unit: number): void {
    const tag = this.tags[unit] - 1;
    const tree = this.trees[tag];
    if (!tree) throw new Error(`unit ${unit} has no tag`);
    this.tags[unit] = 0;
    let bit = (unit / GROUP_UNITS) | 0;
    if (this.firstInGroup(bit, tag) >= 0) return;
    for (let level = this.levelStarts.length - 1; level >= 0; level--, bit >>= 5) {
      if ((tree[this.levelStarts[level] + (bit >> 5)] &= ~(1 << (bit & 31))) !== 0) return;
    }
  }

  /** The lowest unit with the tag, or -1. */
  first(tag: number): number {
    const tree = this.trees[tag];
    if (!tree || tree[0] === 0) return -1;
    let bit = 0;
    for (const start of this.levelStarts) bit = bit * 32 + lowestBit(tree[start + bit]);
    return this.firstInGroup(bit, tag);
  }

  private firstInGroup(group: number, tag: number): number {
    for (let unit = group * GROUP_UNITS; unit < (group + 1) * GROUP_UNITS; unit++) {
      if (this.tags[unit] === tag + 1) return unit;
    }
    return -1;
  }
}
