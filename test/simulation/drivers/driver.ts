// What the workload asks of a client, whichever of the two it is. A driver lasts one life of a process.

import type {
  ConditionOptions,
  GetIntoOptions,
  GetIntoResult,
  PutOptions,
  PutStreamOptions,
  ReplicateOptions,
  SyncOptions,
} from '../../../packages/client/types';
import type { Read, Task } from '../checks/tasks';
import type { Pace } from '../streams';

export const TIMEOUT_MS = 8000;

export interface Item {
  key: string;
  buffer: Buffer;
}

export interface Started<T> {
  /** One for each item. */
  ends: Promise<T>[];
  cancel(): void;
}

/** Is told what the reader was given, which is only a beginning if there is an error. */
export type StreamEnded = (read: Read | null, error?: Error) => void;

/** Writes give their version. The items of a batch share its options, and `timeoutMs` among them. */
export interface Driver {
  /** Whether `sync` takes `cluster`. */
  readonly syncsCluster: boolean;
  put(items: Item[], options: PutOptions): Started<number>;
  get(items: Item[], options: GetIntoOptions): Started<GetIntoResult | null>;
  del(keys: string[], options: ConditionOptions): Started<number>;
  exists(keys: string[]): Promise<boolean[]>;
  replicate(key: string, options: ReplicateOptions): Started<number>;
  sync(options: SyncOptions): Started<unknown>;
  putStream(put: Task, pace: Pace, options: PutStreamOptions): Started<number>;
  getStream(key: string, pace: Pace, options: GetIntoOptions, ended: StreamEnded): void;
  /** Resolves when the process may exit. */
  close(): Promise<void>;
}
