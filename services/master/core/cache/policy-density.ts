// Learns what an idle object is worth: the hits to be expected for each tick that it goes on taking
// room, given its rank (how often it has been used) and its age (ticks since the last use).
//
// The chance of a hit at some age is the hits seen at that age over the time that keys have spent at it.
// Evicted keys count too, so what is learned does not depend on what was kept.

export const RANKS = 9;

const STEPS_PER_DOUBLING = 2;
const AGE_STEPS = 36 * STEPS_PER_DOUBLING;
/** Until a rank has this many hits' worth of evidence at an age, it is taken to be like the rest. */
const PRIOR_HITS = 2;
/** Worth that falls with age and is too small to outweigh evidence: with none, the order is LRU's. */
const RECENCY_HITS = 0.0005;

const stepOf = (age: number): number =>
  Math.min(Math.log2(age + 1) * STEPS_PER_DOUBLING, AGE_STEPS - 2);
const STEP_TICKS = Float64Array.from(
  { length: AGE_STEPS },
  (_, step) => 2 ** ((step + 1) / STEPS_PER_DOUBLING) - 2 ** (step / STEPS_PER_DOUBLING),
);

export class HitDensity {
  private readonly hits = new Float64Array(RANKS * AGE_STEPS);
  private readonly waitedTicks = new Float64Array(RANKS * AGE_STEPS);
  private readonly densities = new Float64Array(RANKS * AGE_STEPS);
  private readonly pooledRates = new Float64Array(AGE_STEPS);
  private readonly rates = new Float64Array(AGE_STEPS);

  hit(rank: number, age: number): void {
    this.hits[rank * AGE_STEPS + Math.floor(stepOf(age))]++;
  }

  waited(rank: number, age: number, ticks: number): void {
    this.waitedTicks[rank * AGE_STEPS + Math.floor(stepOf(age))] += ticks;
  }

  of(rank: number, age: number): number {
    const step = stepOf(age);
    const [at, part] = [rank * AGE_STEPS + Math.floor(step), step % 1];
    const learned = this.densities[at] * (1 - part) + this.densities[at + 1] * part;
    return learned + RECENCY_HITS / (age + 1);
  }

  /** Brings the densities up to date. */
  learn(): void {
    const { hits, waitedTicks, pooledRates } = this;
    for (let step = 0; step < AGE_STEPS; step++) {
      let [allHits, allTicks] = [0, STEP_TICKS[step]];
      for (let at = step; at < hits.length; at += AGE_STEPS) {
        allHits += hits[at];
        allTicks += waitedTicks[at];
      }
      pooledRates[step] = allHits / allTicks;
    }
    for (let rank = 0; rank < RANKS; rank++) this.learnRank(rank);
  }

  forget(keptShare: number): void {
    const { hits, waitedTicks } = this;
    for (let at = 0; at < hits.length; at++) {
      hits[at] *= keptShare;
      waitedTicks[at] *= keptShare;
    }
  }

  /** At each age, the best ratio of hits to ticks that keeping it for any further time would give. */
  private learnRank(rank: number): void {
    const { rates, pooledRates } = this;
    const first = rank * AGE_STEPS;
    for (let step = 0; step < AGE_STEPS; step++) {
      const ticks = this.waitedTicks[first + step] + PRIOR_HITS / pooledRates[step];
      rates[step] = (this.hits[first + step] + PRIOR_HITS) / ticks;
    }
    const staying = rates.map((rate, step) => Math.exp(-rate * STEP_TICKS[step]));
    for (let from = 0; from < AGE_STEPS; from++) {
      let [waiting, ticks, best] = [1, 0, 0];
      for (let step = from; step < AGE_STEPS; step++) {
        const hit = waiting * (1 - staying[step]);
        ticks += hit > 0 ? hit / rates[step] : waiting * STEP_TICKS[step];
        waiting -= hit;
        best = Math.max(best, (1 - waiting) / ticks);
      }
      this.densities[first + from] = best;
    }
  }
}
