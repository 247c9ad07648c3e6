// What the TypeScript and Python clients have in common, as a scenario calls it: by TypeScript's
// names, with the results that both can give.

import type * as torte from 'torte';

/** Memory that stays in the client's process. A plain Buffer is copied there for one call. */
export interface Held {
  held: number;
}

type Buffers = Buffer | Held | (Buffer | Held)[];

export interface Failure {
  code: torte.TorteError['code'];
  message: string;
  version?: number;
}

export interface Status extends Omit<torte.TaskStatus, 'options' | 'error' | 'requests'> {
  error?: Failure;
  requests?: { state: torte.TaskState; bytes: number; error?: Failure }[];
}

export type Request = Omit<torte.BatchRequest, 'buffer'> & { buffer: Buffer | Held };

export interface Client {
  put(key: string, data: Buffers, options?: torte.PutOptions): Promise<number>;
  get(key: string, options?: torte.GetOptions): Promise<Buffer | null>;
  getInto(
    key: string,
    buffers: Buffers,
    options?: torte.GetIntoOptions,
  ): Promise<torte.GetIntoResult | null>;
  del(key: string, options?: torte.ConditionOptions): Promise<boolean>;
  replicate(key: string, options: torte.ReplicateOptions): Promise<number>;
  exists(keys: string[], options?: torte.OperationOptions): Promise<boolean[]>;
  stat(key: string, options?: torte.OperationOptions): Promise<torte.ObjectStat | null>;
  list(options?: torte.ListOptions): Promise<torte.ListEntry[]>;
  sync(options?: { flush?: boolean; timeoutMs?: number }): Promise<null>;
  asyncPut(key: string, data: Buffers, options?: torte.PutOptions): Promise<number>;
  asyncGet(key: string, buffers: Buffers, options?: torte.GetIntoOptions): Promise<number>;
  asyncDel(key: string, options?: torte.ConditionOptions): Promise<number>;
  asyncReplicate(key: string, options: torte.ReplicateOptions): Promise<number>;
  asyncBatchTransfer(requests: Request[], options?: torte.OperationOptions): Promise<number>;
  queryTask(id: number): Promise<Status>;
  cancelTask(id: number): Promise<null>;
  waitTask(id: number): Promise<Status>;
  bytesByTransport(): Promise<Record<string, number>>;
  close(): Promise<unknown>;

  key(...parts: (string | number)[]): Promise<string>;
  hold(bytes: Buffer): Promise<Held>;
  bytesOf(memory: Held): Promise<Buffer>;
  overwrite(memory: Held, bytes: Buffer): Promise<unknown>;
}

/** The final status of a task that is being submitted. */
export const ended = async (client: Client, task: Promise<number>): Promise<Status> =>
  client.waitTask(await task);

export async function expectCode(
  operation: Promise<unknown>,
  code: Failure['code'],
  message = /\w/,
): Promise<void> {
  await expect(operation).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
}
