// A client that asks for plans and moves no bytes. An operation that fails throws its TorteError.

import { fromFailure } from '../../../../packages/protocol/failures';
import { checksumBytes } from '../../../../packages/protocol/limits';
import {
  Abort,
  Allocate,
  AwaitFlush,
  Commit,
  Delete,
  Lookup,
  Replicate,
  ReplicateConfig,
  Report,
  Stat,
  type ObjectInfo,
  type Operation,
  type Result,
} from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { build, FakeMember } from './fake-member';

type Request = Omit<Operation, 'id'>;
type Copies = Partial<ReplicateConfig>;

export interface Write {
  id: number;
  bytes: number;
  config: ReplicateConfig;
}

export class FakeClient extends FakeMember {
  lastId = 0;
  private readonly sent = new Map<number, Operation>();

  /** Sends an operation, and gives its id. */
  begin(request: Request): number {
    const id = ++this.lastId;
    this.sent.set(id, { ...request, id });
    this.repeat(id);
    return id;
  }

  repeat(id: number): void {
    const operation = this.sent.get(id);
    if (!operation) throw new Error(`operation ${id} was never sent`);
    this.results.delete(id);
    this.send({ operations: [operation] });
  }

  isDone(id: number): boolean {
    return this.results.get(id)?.partial === false;
  }

  result(id: number): Result {
    const result = this.results.get(id);
    if (!result || result.partial) throw new Error(`operation ${id} has not been answered`);
    if (result.failure) throw fromFailure(result.failure);
    return result;
  }

  /** `COMPLETE`, `PENDING`, or the code of its error. */
  state(id: number): string {
    const failure = this.results.get(id)?.failure;
    if (failure && this.isDone(id)) return fromFailure(failure).code;
    return this.isDone(id) ? 'COMPLETE' : 'PENDING';
  }

  beginWrite(bytes = MiB, copies: Copies = {}, fields: Partial<Allocate> = {}): Write {
    const config = build(ReplicateConfig, { dramReplicas: 1, ...copies });
    const id = this.begin({ allocate: build(Allocate, { length: bytes, config, ...fields }) });
    return { id, bytes, config };
  }

  commit(key: string, { id, bytes, config }: Write, fields: Partial<Commit> = {}): number {
    this.result(id);
    const checksums = Buffer.alloc(checksumBytes(bytes));
    const whole = { key: Buffer.from(key), allocations: [id], config, checksums, ...fields };
    return this.ask({ commit: build(Commit, whole) }).version;
  }

  put(key: string, bytes = MiB, copies: Copies = {}): number {
    return this.commit(key, this.beginWrite(bytes, copies));
  }

  abort({ id }: Write, fields: Partial<Abort> = {}): void {
    this.ask({ abort: build(Abort, { allocation: id, ...fields }) });
  }

  /** Pins the version until `release`. */
  lookup(key: string, fields: Partial<Lookup> = {}): Result {
    return this.result(this.beginLookup(key, fields));
  }

  beginLookup(key: string, fields: Partial<Lookup> = {}): number {
    return this.begin({ lookup: build(Lookup, { key: Buffer.from(key), ...fields }) });
  }

  awaitFlush(key: string, version: number, urgent = true): number {
    return this.begin({
      awaitFlush: build(AwaitFlush, { key: Buffer.from(key), version, urgent }),
    });
  }

  release({ id }: { id: number }): void {
    this.send({ releases: [id] });
  }

  del(key: string): number {
    return this.ask({ delete: build(Delete, { key: Buffer.from(key) }) }).version;
  }

  stat(key: string): ObjectInfo | undefined {
    return this.ask({ stat: build(Stat, { key: Buffer.from(key), blocks: true }) }).object;
  }

  /** The providers that answer and have some of it, by name. */
  holders(key: string): string[] {
    return this.stat(key)?.providers ?? [];
  }

  replicate(key: string, change: Partial<Replicate>): number {
    return this.begin({ replicate: build(Replicate, { key: Buffer.from(key), ...change }) });
  }

  report(key: string, fields: Partial<Report>): void {
    this.ask({ report: build(Report, { key: Buffer.from(key), ...fields }) });
  }

  ask(request: Request): Result {
    return this.result(this.begin(request));
  }
}
