// Sets `flushed` in the status of a finished lazy write once it reaches the backing store. There is
// one request to the Master for each key, however often it is overwritten, and a status is watched
// only while the task table holds it.

import { encodeKey } from '../../protocol/keys';
import type { Result } from '../../protocol/messages';
import type { Session } from '../../protocol/session/session';
import type { TaskStatus } from '../types';

interface Watch {
  statuses: Set<TaskStatus>;
  operationId: number;
}

export class LazyFlushes {
  private readonly watches = new Map<string, Watch>();

  constructor(private readonly session: Pick<Session, 'request' | 'withdraw'>) {}

  follow(status: TaskStatus): void {
    const watch = this.watches.get(status.key);
    if (watch) watch.statuses.add(status);
    else this.ask(status.key, new Set([status]), status.version);
  }

  forget(status: TaskStatus): void {
    const watch = this.watches.get(status.key);
    if (!watch?.statuses.delete(status) || watch.statuses.size > 0) return;
    this.watches.delete(status.key);
    this.session.withdraw(watch.operationId);
  }

  private ask(key: string, statuses: Set<TaskStatus>, version: number): void {
    const answered = ({ partial, failure, version: reached }: Result): void => {
      if (partial) return;
      this.watches.delete(key);
      let newest = 0;
      for (const status of statuses) {
        if (status.version > Math.max(version, reached)) {
          newest = Math.max(newest, status.version);
        } else {
          status.flushed = !failure;
          statuses.delete(status);
        }
      }
      if (newest > 0) this.ask(key, statuses, newest);
    };
    const awaitFlush = { key: encodeKey(key), version, urgent: false };
    this.watches.set(key, {
      statuses,
      operationId: this.session.request({ awaitFlush }, answered),
    });
  }
}
