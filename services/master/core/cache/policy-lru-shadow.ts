// Keeps score against LRU without running it. LRU holds the keys younger than some age, its reach, which
// is estimated from sampled keys; a use at a known age then shows whether LRU would have had a hit.

const REACH_STEP = 0.002;
const MAX_SAMPLE_WEIGHT = 256;
/** How far ahead or behind the score can go: a share of the objects held, and no less than the minimum. */
const [MARGIN_SHARE, MIN_MARGIN_HITS] = [0.03, 128];

export class LruShadow {
  private reachTicks = 1;
  private leadHits = 0;

  /** A key drawn from `keysPerObject` times as many as are held. The reach settles where they match. */
  sample(age: number, keysPerObject: number): void {
    const within = age <= this.reachTicks ? Math.min(keysPerObject, MAX_SAMPLE_WEIGHT) : 0;
    this.reachTicks = Math.max(this.reachTicks * (1 + REACH_STEP * (1 - within)), 1);
  }

  /** Gives whether LRU has pulled clearly ahead, and if so starts the score again. */
  overtakes(age: number, held: boolean, objectCount: number): boolean {
    const margin = Math.max(objectCount * MARGIN_SHARE, MIN_MARGIN_HITS);
    this.leadHits = Math.min(this.leadHits + Number(held) - Number(age <= this.reachTicks), margin);
    if (this.leadHits > -margin) return false;
    this.leadHits = 0;
    return true;
  }
}
