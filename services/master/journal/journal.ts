// The journal's interface, implemented on files and on etcd.

import type { JournalRecord } from '../../../packages/protocol/messages';
import type { JournalRoom } from '../core/state/journal-room';

/** Where the leader's records go. Positions count the groups appended, from 1. */
export interface Journal {
  append(records: JournalRecord[]): void;
  /** Asks that all that was appended reach stable storage without delay. */
  sync(): void;
  /** Groups up to here survive the death of this process. */
  readonly written: number;
  /** Groups up to here survive the loss of this machine's power. */
  readonly synced: number;
  readonly room: JournalRoom;
  /** Called, never from inside `append` or `sync`, when either has advanced. */
  onProgress: () => void;
}
