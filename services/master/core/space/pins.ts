// Pins: readers' holds on versions. Blocks that a key no longer names are retired, and freed once every
// reader that had pinned their version by then has let go. Pins are not journaled: a new leader frees
// nothing until each member from before has declared its pins or lost its lease.

import { NO_BYTES, type HeldPin, type RetiredRecord } from '../../../../packages/protocol/messages';
import { IdMap } from '../../../../packages/runtime/id-map';
import { packBlocks, readBlocks, type Block } from '../index/blocks';
import type { Member, Pin } from '../state/membership';
import type { Job, State } from '../state/state';
import { RECALL_PATIENCE_MS, type CachedPlans } from './cached-plans';
import type { Space } from './space';

const RETIREMENTS_PER_SLICE = 1000;
const RELEASES_PER_SLICE = 2048;

export class Pins {
  private readonly firstOfVersion = new IdMap<Pin>();
  private unexamined: RetiredRecord[] = [];
  /** Those that only cached plans hold in a cache, and since when. Their room counts as on its way. */
  private readonly recalled = new Map<RetiredRecord, number>();

  constructor(
    private readonly state: State,
    private readonly space: Space,
    private readonly cachedPlans: CachedPlans,
  ) {}

  takeOver(): void {
    const { leases, retired } = this.state.metadata;
    this.unexamined = [...retired.values()];
    for (const id of leases.keys()) this.state.undeclared.add(id);
    if (this.state.undeclared.size === 0) this.state.jobs.push(this.examine());
  }

  get allDeclared(): boolean {
    return this.state.undeclared.size === 0;
  }

  /** By more than cached plans that yield. Or may be, by a member that has yet to declare its pins. */
  isPinned(version: number): boolean {
    for (let pin = this.firstOfVersion.get(version); pin; pin = pin.next) {
      if (!this.cachedPlans.yields(pin)) return true;
    }
    return this.state.undeclared.size > 0;
  }

  tick(): void {
    for (const [record, sinceMs] of this.recalled) {
      if (this.state.nowMs - sinceMs < RECALL_PATIENCE_MS) return;
      this.endRecall(record);
    }
  }

  pin(version: number): Pin {
    const next = this.firstOfVersion.get(version);
    const pin: Pin = {
      version,
      previous: undefined,
      next,
      holds: undefined,
      cachedPlan: undefined,
    };
    if (next) next.previous = pin;
    this.firstOfVersion.set(version, pin);
    return pin;
  }

  unpin({ version, previous, next, holds, cachedPlan }: Pin): void {
    if (cachedPlan) this.cachedPlans.released(cachedPlan);
    if (next) next.previous = previous;
    if (previous) previous.next = next;
    else if (next) this.firstOfVersion.set(version, next);
    else this.firstOfVersion.delete(version);
    if (!holds) return;
    for (const retirement of holds) {
      if (--retirement.pinCount === 0) this.reclaim(retirement.record);
    }
  }

  /** Pins the version for the member, in place of what it held under this id. */
  hold(member: Member, lookupId: number, version: number): Pin {
    this.release(member, lookupId);
    const pin = this.pin(version);
    member.pins.set(lookupId, pin);
    return pin;
  }

  /** False if the member holds no pin under this id. */
  release(member: Member, lookupId: number): boolean {
    const pin = member.pins.get(lookupId);
    if (!pin) return false;
    member.pins.delete(lookupId);
    this.unpin(pin);
    return true;
  }

  /** From now on the member holds these pins and no others. */
  declare(member: Member, held: readonly HeldPin[]): void {
    const kept = new Set(held.map(({ lookupId }) => lookupId));
    for (const id of member.pins.keys()) if (!kept.has(id)) this.release(member, id);
    for (const { lookupId, version } of held) {
      if (!member.pins.has(lookupId)) member.pins.set(lookupId, this.pin(version));
    }
    this.declared(member);
  }

  /** The member's lease has ended. */
  releaseAll(member: Member): void {
    this.state.begin(this.releaseInSlices(member));
    this.declared(member);
  }

  /** The caller has just recorded that the version no longer has these blocks. */
  retire(version: number, blocks: readonly Block[]): void {
    if (blocks.length === 0) return;
    const { allDeclared } = this;
    for (let pin = this.firstOfVersion.get(version); pin; pin = pin.next) {
      if (pin.cachedPlan) this.cachedPlans.revoke(pin.cachedPlan);
    }
    if (allDeclared && !this.firstOfVersion.has(version)) {
      this.space.free(blocks);
      return;
    }
    const retired = { id: this.state.nextVersion(), version, blocks: packBlocks(blocks) };
    this.state.record({ retired });
    if (allDeclared) this.awaitReaders(retired);
    else this.unexamined.push(retired);
  }

  private declared(member: Member): void {
    if (this.state.undeclared.delete(member.id) && this.state.undeclared.size === 0) {
      this.state.jobs.push(this.examine());
    }
  }

  private *releaseInSlices(member: Member): Job {
    let released = 0;
    for (const id of member.pins.keys()) {
      this.release(member, id);
      if (++released % RELEASES_PER_SLICE === 0) yield;
    }
  }

  private *examine(): Job {
    while (this.unexamined.length > 0) {
      for (const record of this.unexamined.splice(-RETIREMENTS_PER_SLICE)) {
        this.awaitReaders(record);
      }
      yield;
    }
  }

  private awaitReaders(record: RetiredRecord): void {
    const retirement = { record, pinCount: 0 };
    for (let pin = this.firstOfVersion.get(record.version); pin; pin = pin.next) {
      (pin.holds ??= []).push(retirement);
      retirement.pinCount++;
    }
    if (retirement.pinCount === 0) return this.reclaim(record);
    if (this.isPinned(record.version)) return;
    this.recalled.set(record, this.state.nowMs);
    this.space.recalled.add(readBlocks(record.blocks), 1);
  }

  private endRecall(record: RetiredRecord): void {
    this.recalled.delete(record);
    this.space.recalled.add(readBlocks(record.blocks), -1);
  }

  private reclaim(record: RetiredRecord): void {
    const { id, blocks } = record;
    if (this.recalled.has(record)) {
      this.endRecall(record);
      this.state.out.sync('soon');
    }
    this.state.record({ retired: { id, version: 0, blocks: NO_BYTES } });
    this.space.free(readBlocks(blocks));
  }
}
