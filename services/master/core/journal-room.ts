// A change cannot be taken back once the core has made it, so a journal that is running out of room
// says so ahead, and keeps a reserve for the few records that reads need.

import { TorteError } from '../../../packages/protocol/errors';
import type { Cluster } from './cluster';

/** With only the `reserve` left, writes are refused. With `none`, so are new members. */
export type JournalRoom = 'plenty' | 'reserve' | 'none';

export const JOURNAL_FULL =
  "the Master's journal has no room, so nothing can be changed: free space on the disk of its " +
  '--dir, or in etcd';

export function checkJournalRoom({ journalRoom }: Cluster): void {
  if (journalRoom !== 'plenty') throw new TorteError('FULL', JOURNAL_FULL);
}
