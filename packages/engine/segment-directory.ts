// Keeps an engine's segments as the Master has announced them.

import type { Announcement, Lease, SegmentDescriptor } from '../protocol/messages';
import type { Identity } from './transfer';

/** An engine, or something that stands before one. */
export interface SegmentUser {
  setIdentity(identity: Identity): void;
  addSegment(segment: SegmentDescriptor): void;
  removeSegment(id: number): void;
}

export class SegmentDirectory {
  private readonly known = new Set<number>();
  private readonly users: SegmentUser[];

  constructor(...users: SegmentUser[]) {
    this.users = users;
  }

  /** Credentials are for one lease, so a new one starts with no segments. */
  beginLease({ clusterId, memberId }: Lease): void {
    this.known.clear();
    for (const user of this.users) user.setIdentity({ clusterId, memberId });
  }

  apply({ complete, added, removed }: Announcement): void {
    const listed = new Set(added.map(({ id }) => id));
    const unlisted = complete ? [...this.known].filter((id) => !listed.has(id)) : [];
    for (const segment of added) {
      this.known.add(segment.id);
      for (const user of this.users) user.addSegment(segment);
    }
    for (const id of [...unlisted, ...removed]) {
      this.known.delete(id);
      for (const user of this.users) user.removeSegment(id);
    }
  }
}
