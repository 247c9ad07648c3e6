// Keeps the backing store moving forward. A key has one attempt at a time. Before an attempt can
// change the store it journals a token, and the next attempt uses that to make it harmless. A DELETE
// on S3 cannot be made so: until it is answered the key is in doubt, and whatever was uploaded since
// stays dirty, keeps a cached copy and is checked again.

import { crc32 } from 'node:zlib';
import { fromFailure, TorteError } from '../../../packages/protocol/errors';
import { quoteKey } from '../../../packages/protocol/keys';
import { SLOWEST_UPLOAD_BYTES_PER_MS } from '../../../packages/protocol/limits';
import type {
  BackingObject,
  EndFlush,
  FlushRecord,
  PrepareFlush,
  Result,
} from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import { wantsFlush } from './backing-state';
import type { Cluster, Member } from './cluster';
import { keyName } from './metadata';
import { removeObject, storedObject, updateObject } from './objects';
import { readPlan } from './plans';
import type { StoredObject } from './stored-object';

interface Attempt {
  id: number;
  key: Buffer;
  slot: number;
  member: Member;
  operationId: number;
  /** 0 for a removal. */
  version: number;
  beganInDoubt: boolean;
  /** Until then, those who wait are told that it is getting on. */
  expectedByMs: number;
  toldMs: number;
}

/** S3 refuses a request whose signature is older than 15 minutes. */
const DOUBT_MS = 20 * 60_000;
const PROGRESS_MS = 1000;
const MAX_TOKEN_BYTES = 4096;

export class FlushAttempts {
  /** Not journaled: a new leader knows no attempt, so none from before can be prepared. */
  private readonly running = new Map<string, Attempt>();
  private lastLoggedMs = -Infinity;

  constructor(private readonly cluster: Cluster) {}

  begin(member: Member, operationId: number, key: Buffer): Result {
    const { cluster } = this;
    if (!member.provider) throw new TorteError('DENIED', 'only a provider may flush');
    this.reap(this.running.get(keyName(key)));
    const slot = cluster.metadata.index.find(key);
    const object = storedObject(cluster, key);
    // A survey may have yet to find that its copies are gone.
    if (object) cluster.backlog.note(slot, object);
    const owed = object && cluster.backlog.dirty.has(slot) && cluster.journalRoom === 'plenty';
    if (!owed || this.running.has(keyName(key))) return result(operationId);

    const [id, uploads] = [cluster.nextVersion(), wantsFlush(object)];
    const { token, doubts } = this.recordOf(key);
    const version = uploads ? object.version : 0;
    this.running.set(keyName(key), {
      id,
      key,
      slot,
      member,
      operationId,
      version,
      beganInDoubt: doubts.length > 0,
      expectedByMs: cluster.nowMs + (uploads ? object.size / SLOWEST_UPLOAD_BYTES_PER_MS : 0),
      toldMs: cluster.nowMs,
    });
    cluster.backlog.began(slot);
    cluster.pins.release(member, operationId);
    member.pins.set(operationId, cluster.pins.pin(version || id));

    const answer = { ...result(operationId, version), pin: version || id };
    answer.flush = { id, staleToken: token, overwriteForeign: cluster.settings.overwriteForeign };
    if (uploads) {
      answer.flush.upload = backingObjectOf(key, object);
      if (object.size > 0)
        Object.assign(answer, readPlan(cluster, object, 0, object.size, member.lease.record));
    }
    // From here on a delete must reach the backing store, and a get cannot count on it.
    const flushedVersion = uploads ? object.flushedVersion : 0;
    updateObject(cluster, key, { ...object, mayBeInBacking: true, flushedVersion });
    return answer;
  }

  prepare({ key, attempt: id, token, irrevocable }: PrepareFlush): void {
    this.reap(this.running.get(keyName(key)));
    if (this.running.get(keyName(key))?.id !== id) {
      throw new TorteError('CONFLICT', `the attempt to flush ${quoteKey(key)} is over`);
    }
    if (token.length > MAX_TOKEN_BYTES) throw new TorteError('INVALID', 'the token is too long');
    const doubts = this.recordOf(key).doubts.filter(({ attempt }) => attempt !== id);
    const untilMs = Math.ceil(this.cluster.environment.wallMs()) + DOUBT_MS;
    if (irrevocable) doubts.push({ attempt: id, untilMs });
    this.cluster.record({ flush: { key, token, doubts } });
  }

  end({ key, attempt: id, failure, unanswered }: EndFlush): void {
    const attempt = this.running.get(keyName(key));
    const current = attempt?.id === id;
    if (this.cluster.metadata.flushes.has(keyName(key))) {
      const { token, doubts } = this.recordOf(key);
      const left = doubts.filter((doubt) => unanswered || doubt.attempt !== id);
      this.cluster.record({
        flush: { key, token: current && !failure ? '' : token, doubts: left },
      });
    }
    if (current) this.finish(attempt, failure && fromFailure(failure));
  }

  /** A long upload that has not failed, and has not yet taken too long. */
  isGettingOn(key: Buffer): boolean {
    const attempt = this.running.get(keyName(key));
    if (!attempt || this.cluster.backlog.setbackOf(attempt.slot)) return false;
    return this.cluster.nowMs < attempt.expectedByMs;
  }

  tick(): void {
    const { metadata, environment, nowMs, backlog, waits } = this.cluster;
    for (const attempt of this.running.values()) {
      this.reap(attempt);
      if (nowMs - attempt.toldMs < PROGRESS_MS || !this.isGettingOn(attempt.key)) continue;
      attempt.toldMs = nowMs;
      backlog.barriers.report(attempt.slot);
      waits.notify(attempt.slot);
    }
    for (const { key, doubts } of metadata.flushes.values()) {
      const expired = doubts.some(({ untilMs }) => untilMs < environment.wallMs());
      if (expired) this.cluster.record({ flush: this.recordOf(key) });
    }
  }

  private recordOf(key: Buffer): FlushRecord {
    const { metadata, environment } = this.cluster;
    const { token = '', doubts = [] } = metadata.flushes.get(keyName(key)) ?? {};
    return { key, token, doubts: doubts.filter(({ untilMs }) => untilMs >= environment.wallMs()) };
  }

  private reap(attempt: Attempt | undefined): void {
    if (!attempt || attempt.member.pins.has(attempt.operationId)) return;
    this.finish(attempt, new TorteError('UNAVAILABLE', 'the worker went away during a flush'));
  }

  private finish(attempt: Attempt, cause: TorteError | undefined): void {
    const { cluster } = this;
    const { key, slot } = attempt;
    this.running.delete(keyName(key));
    cluster.probes.outdate(key);
    cluster.loads.forgetSource(key);
    cluster.backlog.ended(slot, attempt.id, cause);
    const object = storedObject(cluster, key);
    if (object && !cause) this.apply(attempt, object);
    if (cause && cluster.nowMs - this.lastLoggedMs > 1000) {
      this.lastLoggedMs = cluster.nowMs;
      const fields = {
        key: quoteKey(key),
        cause: cause.message,
        failing: cluster.backlog.failingCount,
      };
      cluster.out.log('warn', fields, 'a flush failed, and will be tried again');
    }
    cluster.repair.examine(slot);
  }

  private apply({ key, version, beganInDoubt }: Attempt, object: StoredObject): void {
    if (version > 0) {
      updateObject(this.cluster, key, {
        ...object,
        flushedVersion: version,
        inDoubt: beganInDoubt,
      });
    } else if (object.tombstone) {
      removeObject(this.cluster, key);
    } else {
      updateObject(this.cluster, key, { ...object, mayBeInBacking: false, inDoubt: false });
    }
  }
}

export function digestOf(checksums: Buffer): number {
  return crc32(checksums);
}

function backingObjectOf(key: Buffer, object: StoredObject): BackingObject {
  const { version, size, config, expiresAtMs, unevictable } = object;
  return {
    key,
    version,
    size,
    config,
    digest: digestOf(object.checksums),
    tag: '',
    expiresAtMs,
    unevictable,
  };
}
