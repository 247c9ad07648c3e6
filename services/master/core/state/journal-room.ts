// How much room the journal has left. The core cannot take a change back, so a journal that is running
// out says so ahead, and keeps a reserve for the few records that reads need.

/** With only the `reserve` left, writes are refused. With `none`, so are new members. */
export type JournalRoom = 'plenty' | 'reserve' | 'none';

export const JOURNAL_FULL =
  "the Master's journal has no room, so nothing can be changed: free space on the disk of its " +
  '--dir, or in etcd';
