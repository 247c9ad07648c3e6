// Keeps an engine's segments as the Master has announced them.

import type { Announcement, Lease } from '../protocol/messages';
import type { Engine } from './engine';

export class SegmentDirectory {
  private readonly known = new Set<number>();

  constructor(
    private readonly engine: Pick<Engine, 'setIdentity' | 'addSegment' | 'removeSegment'>,
  ) {}

  /** Credentials are for one lease, so a new one starts with no segments. */
  beginLease({ clusterId, memberId }: Lease): void {
    this.known.clear();
    this.engine.setIdentity({ clusterId, memberId });
  }

  apply({ complete, added, removed }: Announcement): void {
    const listed = new Set(added.map(({ id }) => id));
    const unlisted = complete ? [...this.known].filter((id) => !listed.has(id)) : [];
    for (const segment of added) {
      this.known.add(segment.id);
      this.engine.addSegment(segment);
    }
    for (const id of [...unlisted, ...removed]) {
      this.known.delete(id);
      this.engine.removeSegment(id);
    }
  }
}
