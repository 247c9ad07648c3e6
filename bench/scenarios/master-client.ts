// The load generator of the master scenario: a minimal client that uses less CPU than the Master.
// It speaks the session protocol a batch at a time, moves no bytes, never reconnects, and checks
// every answer.

import { Access } from '../../packages/protocol/auth/access';
import { TorteError } from '../../packages/runtime/errors';
import { fromFailure } from '../../packages/protocol/failures';
import { grpcDial } from '../../packages/protocol/grpc/dial';
import { SESSION_VERSION } from '../../packages/protocol/limits';
import type { Wire } from '../../packages/protocol/session/master-stream';
import {
  Hello,
  NO_BYTES,
  SessionRequest,
  type Operation,
  type Result,
  type SessionResponse,
} from '../../packages/protocol/messages';
import { allocation, commitOf, keyOf } from '../harness/synthetic-objects';

export const EXISTS_BATCH = 32;
const RENEW_MS = 1000;

interface Batch {
  firstId: number;
  results: Result[];
  missing: number;
  resolve(results: Result[]): void;
  reject(error: TorteError): void;
}

/** Gives the number of the next key. */
export type Keys = () => number;

export class RawSessionClient {
  private readonly wire: Wire;
  private readonly renewing = setInterval(() => this.send({ renewal: ++this.renewals }), RENEW_MS);
  /** Unanswered, the oldest first. */
  private readonly batches: Batch[] = [];
  private releases: number[] = [];
  private renewals = 0;
  private lastId = 0;
  private failure?: TorteError;

  constructor(master: string) {
    this.wire = grpcDial(new Access(), 'client')(master, {
      received: (message) => this.receive(message),
      closed: (error) => this.fail(error),
    });
    const versions = { minVersion: SESSION_VERSION, maxVersion: SESSION_VERSION };
    this.send({ hello: { ...Hello.decode(NO_BYTES), ...versions, host: 'bench', attempt: 1 } });
  }

  /** One round trip. Gives how many of the keys are there. */
  async exists(count: number, next: Keys): Promise<number> {
    const keys = Array.from({ length: count }, () => keyOf(next()));
    const [{ found }] = await this.ask(1, (id) => ({ id, exists: { keys } }));
    return found.reduce((sum, flag) => sum + flag, 0);
  }

  /** The pins are released with the next message. Gives how many of the keys are there. */
  async lookup(count: number, next: Keys): Promise<number> {
    const results = await this.ask(count, (id) => ({
      id,
      lookup: { key: keyOf(next()), offset: 0, minVersion: 0, allowStale: false, keep: 0 },
    }));
    let found = 0;
    for (const { id, pin } of results) {
      if (pin === 0) continue;
      this.releases.push(id);
      found++;
    }
    return found;
  }

  /** Allocates, away from the segments in `avoid`, and commits. */
  async put(count: number, next: Keys, avoid: number[]): Promise<number> {
    const allocate = allocation(avoid);
    const grants = await this.ask(count, (id) => ({ id, allocate }));
    await this.ask(count, (id, n) => ({ id, commit: commitOf(keyOf(next()), grants[n].id) }));
    return count;
  }

  close(): void {
    this.send({ leave: true });
    this.wire.close(false);
    this.fail(new TorteError('UNAVAILABLE', 'the load has stopped'));
  }

  private ask(count: number, make: (id: number, n: number) => Operation): Promise<Result[]> {
    if (this.failure) return Promise.reject(this.failure);
    const firstId = this.lastId + 1;
    const operations: Operation[] = [];
    for (let n = 0; n < count; n++) operations.push(make(++this.lastId, n));
    return new Promise((resolve, reject) => {
      this.batches.push({ firstId, results: [], missing: count, resolve, reject });
      this.send({ operations });
    });
  }

  private send(parts: Partial<SessionRequest>): void {
    const message = Object.assign(SessionRequest.decode(NO_BYTES), parts);
    message.settledBelow = this.batches.at(0)?.firstId ?? this.lastId + 1;
    message.releases = this.releases;
    this.releases = [];
    this.wire.send(message);
  }

  private receive({ results }: SessionResponse): void {
    for (const result of results) {
      if (result.failure) return this.fail(fromFailure(result.failure));
      let at = this.batches.length - 1;
      while (at >= 0 && this.batches[at].firstId > result.id) at--;
      if (at < 0) return;
      const batch = this.batches[at];
      batch.results.push(result);
      if (--batch.missing > 0) continue;
      this.batches.splice(at, 1);
      batch.resolve(batch.results);
    }
  }

  private fail(error: TorteError): void {
    this.failure ??= error;
    clearInterval(this.renewing);
    for (const batch of this.batches.splice(0)) batch.reject(error);
  }
}
