// Evicts the object expected to bring the fewest hits for the room that it takes.
//
// Objects wait in LRU queues, one for each rank and band of sizes, and the victim is the least valuable
// of the queues' oldest. An evicted key stays on as a ghost, to resume its rank if it comes back and to
// show what keeping it would have gained. Time is counted in ticks, one for each add or use.

import { Column } from '../index/column';
import type { EvictionPolicy } from './policy';
import { HitDensity, RANKS } from './policy-density';
import { KeyHistory } from './policy-history';
import { LruShadow } from './policy-lru-shadow';

/** For each queue, in one pick. */
const MAX_REFUSALS = 256;
const GHOSTS_PER_OBJECT = 4;
const [MIN_GHOSTS, MAX_GHOSTS] = [2 ** 15, 2 ** 21];
/** Each band holds sizes four times those of the last, from 16 KiB. */
const SIZE_BANDS = 8;
const LEARN_EVERY_TICKS = 512;
/** Evidence fades over this many ticks for each object held, and no fewer than the minimum. */
const [MEMORY_TICKS_PER_OBJECT, MIN_MEMORY_TICKS] = [4, 65_536];
/** Falling behind LRU means that the workload has changed, and most of the evidence is stale. */
const KEPT_WHEN_OVERTAKEN = 0.1;
/**
 * A new key starts at one of the first levels, by how many new keys came just before it: the far end of
 * a scan or of a long prompt fares differently from a lone key. Each use then takes it up a level.
 */
const RUN_LIMITS = [4, 16, 64];
const USED_ONCE = RUN_LIMITS.length + 1;
const RANK_BY_LEVEL = [0, 1, 2, 3, 4, 5, 6, 6, 7, 7, 7, 7, 8];

// Queues are rings of records, and the first records are the rings' heads.
const QUEUES = RANKS * SIZE_BANDS;
const [GHOSTS, SPARE, FIRST_RECORD] = [QUEUES, QUEUES + 1, QUEUES + 2];

export class AdaptivePolicy implements EvictionPolicy {
  private readonly density = new HitDensity();
  private readonly shadow = new LruShadow();
  private readonly ghosts = new KeyHistory();
  private readonly recordOf = new Column(Uint32Array);
  private readonly slotOf = new Column(Uint32Array);
  private readonly newer = new Column(Uint32Array);
  private readonly older = new Column(Uint32Array);
  /** 0 for a spare record. */
  private readonly usedTick = new Column(Float64Array);
  private readonly level = new Column(Uint8Array);
  private readonly band = new Column(Uint8Array);
  private recordCount = 0;
  private objectCount = 0;
  private ghostCount = 0;
  private bandsInUse = 0;
  private newKeysInRun = 0;
  private now = 1;
  private random = 1;

  constructor() {
    for (let head = 0; head < FIRST_RECORD; head++) this.join(head, head);
  }

  add(slot: number, keyHash: number, bytes: number): void {
    this.tick();
    let record = this.ghosts.find(keyHash);
    if (record > 0) {
      this.unghost(record);
      this.countHit(record, false);
    } else {
      record = this.newRecord();
      this.ghosts.label(record, keyHash);
      this.level.set(record, RUN_LIMITS.filter((limit) => this.newKeysInRun >= limit).length);
      this.newKeysInRun++;
    }
    const band = Math.min(Math.max(Math.round(Math.log2(bytes) / 2) - 7, 0), SIZE_BANDS - 1);
    this.bandsInUse = Math.max(this.bandsInUse, band + 1);
    this.band.set(record, band);
    this.recordOf.set(slot, record);
    this.slotOf.set(record, slot);
    this.objectCount++;
    this.enqueue(record);
  }

  use(slot: number): void {
    this.tick();
    const record = this.recordOf.get(slot);
    this.unlink(record);
    this.countHit(record, true);
    this.enqueue(record);
  }

  remove(slot: number, reason: 'evicted' | 'gone'): void {
    const record = this.recordOf.get(slot);
    this.unlink(record);
    this.objectCount--;
    if (reason === 'gone') return this.release(record);
    this.append(GHOSTS, record);
    this.ghosts.insert(record);
    this.ghostCount++;
    // Two at a time, so that the ghosts follow a shrinking cache.
    const limit = Math.min(Math.max(this.objectCount * GHOSTS_PER_OBJECT, MIN_GHOSTS), MAX_GHOSTS);
    for (let left = 2; left > 0 && this.ghostCount > limit; left--) {
      const oldest = this.newer.get(GHOSTS);
      this.unghost(oldest);
      this.release(oldest);
    }
  }

  pick(accept: (slot: number) => boolean): number {
    // A queue whose objects are in use is set aside, so that it does not hide the others.
    const setAside: number[] = [];
    for (let queue = this.cheapest(setAside); queue >= 0; queue = this.cheapest(setAside)) {
      const slot = this.firstAccepted(queue, accept);
      if (slot >= 0) return slot;
      setAside.push(queue);
    }
    return -1;
  }

  private firstAccepted(queue: number, accept: (slot: number) => boolean): number {
    const newest = this.older.get(queue);
    for (let left = MAX_REFUSALS; left > 0; left--) {
      const record = this.newer.get(queue);
      if (accept(this.slotOf.get(record))) return this.slotOf.get(record);
      this.unlink(record);
      this.enqueue(record); // It was refused because it is in use.
      if (record === newest) break;
    }
    return -1;
  }

  private cheapest(setAside: number[]): number {
    let [found, least] = [-1, Infinity];
    for (let queue = 0; queue < this.bandsInUse * RANKS; queue++) {
      const record = this.newer.get(queue);
      if (record === queue || setAside.includes(queue)) continue;
      const worth = this.density.of(queue % RANKS, this.age(record)) / 4 ** this.band.get(record);
      if (worth < least) [found, least] = [queue, worth];
    }
    return found;
  }

  /** One record, drawn at random, stands for all in the count of time spent waiting. */
  private tick(): void {
    this.random = (Math.imul(this.random, 1664525) + 1013904223) >>> 0;
    const record = FIRST_RECORD + Math.floor((this.random / 2 ** 32) * this.recordCount);
    if (this.usedTick.get(record) > 0) {
      this.density.waited(this.rank(record), this.age(record), this.recordCount);
      const keys = this.objectCount + this.ghostCount;
      this.shadow.sample(this.age(record), keys / Math.max(this.objectCount, 1));
    }
    if (++this.now % LEARN_EVERY_TICKS > 0) return;
    const memoryTicks = Math.max(this.objectCount * MEMORY_TICKS_PER_OBJECT, MIN_MEMORY_TICKS);
    this.density.learn();
    this.density.forget(1 - LEARN_EVERY_TICKS / memoryTicks);
  }

  private countHit(record: number, held: boolean): void {
    if (this.shadow.overtakes(this.age(record), held, this.objectCount))
      this.density.forget(KEPT_WHEN_OVERTAKEN);
    this.density.hit(this.rank(record), this.age(record));
    const level = Math.max(this.level.get(record) + 1, USED_ONCE);
    this.level.set(record, Math.min(level, RANK_BY_LEVEL.length - 1));
    this.newKeysInRun = 0;
  }

  private rank(record: number): number {
    return RANK_BY_LEVEL[this.level.get(record)];
  }

  private age(record: number): number {
    return this.now - this.usedTick.get(record);
  }

  private newRecord(): number {
    const spare = this.newer.get(SPARE);
    if (spare === SPARE) return FIRST_RECORD + this.recordCount++;
    this.unlink(spare);
    return spare;
  }

  private release(record: number): void {
    this.usedTick.set(record, 0);
    this.append(SPARE, record);
  }

  private unghost(record: number): void {
    this.unlink(record);
    this.ghosts.delete(record);
    this.ghostCount--;
  }

  private enqueue(record: number): void {
    this.usedTick.set(record, this.now);
    this.append(this.band.get(record) * RANKS + this.rank(record), record);
  }

  private append(head: number, record: number): void {
    this.join(this.older.get(head), record);
    this.join(record, head);
  }

  private unlink(record: number): void {
    this.join(this.older.get(record), this.newer.get(record));
  }

  private join(older: number, newer: number): void {
    this.newer.set(older, newer);
    this.older.set(newer, older);
  }
}
