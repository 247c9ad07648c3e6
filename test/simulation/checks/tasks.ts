// The tasks that applications have submitted, as the checks record them.

import type {
  FlushMode,
  GetIntoResult,
  GetOptions,
  PutOptions,
} from '../../../packages/client/types';
import type { TorteError } from '../../../packages/runtime/errors';
import type { OperationKind } from '../shape';
import type { Process } from '../world';

export interface Task {
  /** Rises in the order of submission. */
  readonly id: number;
  readonly kind: OperationKind;
  readonly client: Process;
  readonly key: string;
  readonly options: Omit<PutOptions, 'flush'> &
    GetOptions & { cluster?: boolean; flush?: FlushMode | boolean };
  readonly size: number;
  readonly beganMs: number;
  readonly beganWallMs: number;
  /** The highest version that anybody had been told when it began. */
  readonly versionBefore: number;
  /** It must see the writes of others that ended before this. */
  readonly horizonMs: number;
  endedMs: number;
  /** One that was `refused` took no effect. One that is `unknown` may have, or may yet. */
  state: 'running' | 'done' | 'refused' | 'unknown';
  /** Written, read or deleted. A put that has not ended gets it from whoever reads it. */
  version: number;
  error?: TorteError;
  /** A power cut may have taken it back. */
  undoable: boolean;
}

/** What a get gave, with the tag of each span. */
export type Read = GetIntoResult & { tags: number[] };

export const ORDER = '3: order';
export const DONE = '4: COMPLETE means done';

/** Whether `a` takes effect before `b`, if at all. */
export function precedes(a: Task, b: Task): boolean {
  return (a.client === b.client && a.id < b.id) || (a.state === 'done' && a.endedMs < b.beganMs);
}

export function writesTo(tasks: Task[], key: string): Task[] {
  return tasks.filter((task) => task.key === key && (task.kind === 'put' || task.kind === 'del'));
}

/** The gets of the key that the write's own client submitted after it. */
export function laterGets(tasks: Task[], { id, client, key }: Task): Task[] {
  return tasks
    .slice(id)
    .filter((get) => get.kind === 'get' && get.client === client && get.key === key);
}

export function mayBeDeleting(tasks: Task[], put: Task): boolean {
  return writesTo(tasks, put.key).some(
    (task) =>
      task.kind === 'del' &&
      (task.state === 'running' || task.state === 'unknown') &&
      !precedes(task, put),
  );
}
