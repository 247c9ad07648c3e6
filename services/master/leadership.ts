// The interface of leader election, implemented by a file lock and by etcd.

import type { TorteError } from '../../packages/runtime/errors';
import type { Leader } from './leader';

/** Decides whether this Master leads, and gives it a journal: files and a lock, or etcd. */
export interface Leadership {
  /** Throws a TransientError, which names the leader if it is known, while this Master does not lead. */
  leader(): Leader;
  /** It follows the journal closely enough to take over at once. */
  readonly isLevelStandby: boolean;
  /** Resolves if the Master cannot go on. */
  readonly failed: Promise<TorteError>;
  close(): Promise<void>;
}
