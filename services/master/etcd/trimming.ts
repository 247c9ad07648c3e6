// Deletes old journal entries from etcd while this Master leads. Entries are removed only below a
// snapshot that the leader holds and, if any standby is registered, that a standby holds too.

import type { Log } from '../../../packages/runtime/log';
import type { Etcd, Guard } from './etcd';
import { placeOf, unpackValue, type Layout, type Registration } from './layout';

/** `floor` is the last entry already removed. A standby below it is about to fetch a snapshot. */
export function trimPoint(floor: number, own: number, standbys: number[]): number {
  const current = standbys.filter((snapshot) => snapshot >= floor);
  if (standbys.length > 0 && current.length === 0) return floor;
  return Math.max(floor, Math.min(own, ...current));
}

export interface TrimmingParts {
  etcd: Etcd;
  layout: Layout;
  log: Log;
  /** They hold only while this Master leads. */
  guards: Guard[];
  lease: string;
}

/** A larger removal would hold up the journal's writes. */
const ENTRIES_PER_REMOVAL = 2000;

export class Trimming {
  /** The last entry removed, once it is known. */
  floor?: number;
  private uncompactedRevision = 0;

  constructor(private readonly parts: TrimmingParts) {}

  async trim(head: number, ownSnapshot: number): Promise<void> {
    const { etcd, layout, log, guards, lease } = this.parts;
    this.floor ??= await this.readFloor(head);
    if (ownSnapshot > this.floor) {
      const { rows } = await etcd.transact({ onSuccess: [{ get: layout.masters }] });
      const standbys = rows[0]
        .filter((row) => row.lease !== lease)
        .map((row) => unpackValue<Registration>(row).snapshot);
      const point = trimPoint(this.floor, ownSnapshot, standbys);
      while (this.floor < point) {
        const through: number = Math.min(point, this.floor + ENTRIES_PER_REMOVAL);
        const remove = { key: layout.part(this.floor + 1), end: layout.part(through + 1) };
        const { succeeded, revision } = await etcd.transact({ guards, onSuccess: [{ remove }] });
        if (!succeeded) return;
        [this.floor, this.uncompactedRevision] = [through, revision];
      }
    }
    if (this.uncompactedRevision === 0) return;
    await etcd.compact(this.uncompactedRevision);
    this.uncompactedRevision = 0;
    log.debug({ through: this.floor }, 'trimmed the journal');
  }

  private async readFloor(head: number): Promise<number> {
    const { etcd, layout } = this.parts;
    const get = { key: layout.part(0), end: layout.part(head + 1) };
    const first = (await etcd.transact({ onSuccess: [{ get, limit: 1 }] })).rows[0].at(0);
    return first ? placeOf(first.key).entry - 1 : head;
  }
}
