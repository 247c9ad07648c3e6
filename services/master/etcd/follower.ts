// Follows the journal in etcd, to keep a standby's metadata up to date. It trusts only range reads,
// and applies an entry only when it is whole, at or below the head, and the next in order.

import { TorteError } from '../../../packages/runtime/errors';
import type { Metadata } from '../core/index/metadata';
import type { Disk } from '../journal/disk';
import { applyGroup } from '../journal/snapshots';
import type { Etcd, Row } from './etcd';
import { checkCluster } from './identity';
import { damagedKey, placeOf, unpackHead, unpackPart, type Layout } from './layout';
import type { SnapshotStore } from './snapshot-store';

export interface FollowerParts {
  etcd: Etcd;
  layout: Layout;
  disk: Disk;
  clusterId: string;
  snapshots: SnapshotStore;
}

export interface Reading {
  /** With `trimmed`, the next entry is no longer in etcd. */
  progress: 'level' | 'behind' | 'trimmed';
  leader?: Row;
}

const FEWEST_PAGE_ROWS = 8;
const MOST_PAGE_ROWS = 256;
const PAGE_TARGET_BYTES = 2 * 2 ** 20;

export class Follower {
  /** Of the next entry. */
  private payloads: Buffer[] = [];
  private pageRows = FEWEST_PAGE_ROWS;

  /** Fills `metadata`, which must be empty, from the newest snapshot. */
  static async start(parts: FollowerParts, metadata: Metadata): Promise<Follower> {
    return new Follower(parts, metadata, (await parts.snapshots.load(metadata)).after);
  }

  private constructor(
    private readonly parts: FollowerParts,
    readonly metadata: Metadata,
    /** The last entry applied. */
    public position: number,
  ) {}

  async readPage(): Promise<Reading> {
    const { etcd, layout, disk, clusterId, snapshots } = this.parts;
    const limit = this.pageRows;
    this.pageRows = FEWEST_PAGE_ROWS;
    const key = layout.part(this.position + 1, this.payloads.length);
    // etcd walks the whole of a range, whatever the limit.
    const end = layout.part(this.position + 1 + limit);
    const { rows } = await etcd.transact({
      onSuccess: [{ get: layout.state }, { get: { key, end }, limit }],
    });
    const [state, page] = rows;
    const find = (wanted: string): Row | undefined => state.find((row) => row.key === wanted);
    checkCluster(find(layout.cluster), clusterId, layout, disk);
    const headRow = find(layout.head);
    if (!headRow) throw damagedKey(layout.head);
    const head = unpackHead(headRow);
    this.checkReach(head, Math.max(this.position, snapshots.newest.through));

    const leader = find(layout.leader);
    if (head > this.position && page.at(0)?.key !== key) return { progress: 'trimmed', leader };
    // Parts past the head are of an entry that is unfinished, and that a later leader may replace.
    for (const row of page) if (placeOf(row.key).entry <= head) this.take(row);
    if (page.reduce((bytes, row) => bytes + row.value.length, 0) < PAGE_TARGET_BYTES)
      this.pageRows = Math.min(MOST_PAGE_ROWS, 2 * limit);
    return { progress: head === this.position ? 'level' : 'behind', leader };
  }

  private take(row: Row): void {
    const { layout, snapshots } = this.parts;
    const expected = layout.part(this.position + 1, this.payloads.length);
    if (row.key !== expected) throw damagedKey(expected);
    const { count, payload } = unpackPart(row);
    if (this.payloads.push(payload) < count) return;
    const entry = Buffer.concat(this.payloads.splice(0));
    applyGroup(this.metadata, entry, `${row.key} in etcd`);
    this.position++;
    snapshots.journalGrew(entry.length);
  }

  private checkReach(head: number, seen: number): void {
    if (head >= seen) return;
    throw new TorteError(
      'CORRUPT',
      `the journal in etcd ends at entry ${head}, but the Master in ${this.parts.disk.pathOf('')} ` +
        `has seen ${seen}: etcd has gone back in time. Restore its latest data, or give every ` +
        'Master a new --etcd-prefix and an empty --dir to start with an empty index',
    );
  }
}
