// Flush attempts: a worker's upload or removal of one key, from its start to its report. A key has one
// attempt at a time. Before an attempt can change the backing store it journals a token, and the next
// attempt uses that to cancel it. A DELETE on S3 cannot be canceled: until it is answered the key is in
// doubt, and whatever was uploaded since stays dirty, keeps a cached copy and is checked again.

import { fromFailure } from '../../../../packages/protocol/failures';
import { SLOWEST_UPLOAD_BYTES_PER_MS } from '../../../../packages/protocol/limits';
import type {
  BackingObject,
  EndFlush,
  FlushRecord,
  PrepareFlush,
  Result,
} from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import { keyName } from '../index/metadata';
import type { StoredObject } from '../index/stored-object';
import type { FlushBacklog } from '../objects/flush-backlog';
import type { Objects, Recheck } from '../objects/objects';
import type { Pins } from '../space/pins';
import { readPlan } from '../space/plans';
import { wantsFlush } from '../state/backing-state';
import type { Member, Provider } from '../state/membership';
import { storedObject } from '../state/readable';
import type { State } from '../state/state';
import type { Waits } from '../state/waits';
import type { FlushRouting } from './flush-routing';
import { digestOf, type Loads } from './loads';
import type { Probes } from './probes';

interface Attempt {
  id: number;
  key: Buffer;
  slot: number;
  member: Member;
  provider: Provider;
  /** How good the provider's route was at the start. */
  route: number;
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

  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly pins: Pins,
    private readonly backlog: FlushBacklog,
    private readonly routing: FlushRouting,
    private readonly objects: Objects,
    private readonly probes: Probes,
    private readonly loads: Loads,
    private readonly recheck: Recheck,
  ) {}

  begin(member: Member, operationId: number, key: Buffer): Result {
    const { provider } = member;
    if (!provider) throw new TorteError('DENIED', 'only a provider may flush');
    this.reap(this.running.get(keyName(key)));
    const slot = this.state.metadata.index.find(key);
    const object = storedObject(this.state, key);
    // A survey may have yet to find that its copies are gone.
    if (object) this.backlog.note(slot, object);
    const owed = object && this.backlog.dirty.has(slot) && this.state.journalRoom === 'plenty';
    if (!owed || this.running.has(keyName(key))) return result(operationId);
    if (!this.routing.admits(provider, slot, object)) {
      this.backlog.offerAgain(slot, this.routing.declined(provider, slot));
      throw new TorteError(
        'CONFLICT',
        `another provider is better placed to flush ${quoteKey(key)}`,
      );
    }

    const [id, uploads] = [this.state.nextVersion(), wantsFlush(object)];
    const { token, doubts } = this.recordOf(key);
    const version = uploads ? object.version : 0;
    this.running.set(keyName(key), {
      id,
      key,
      slot,
      member,
      provider,
      route: this.routing.routeOf(provider, object),
      operationId,
      version,
      beganInDoubt: doubts.length > 0,
      expectedByMs: this.state.nowMs + (uploads ? object.size / SLOWEST_UPLOAD_BYTES_PER_MS : 0),
      toldMs: this.state.nowMs,
    });
    this.backlog.began(slot);
    this.pins.release(member, operationId);
    member.pins.set(operationId, this.pins.pin(version || id));

    const answer = { ...result(operationId, version), pin: version || id };
    answer.flush = {
      id,
      staleToken: token,
      overwriteForeign: this.state.settings.overwriteForeign,
    };
    if (uploads) {
      answer.flush.upload = backingObjectOf(key, object);
      if (object.size > 0)
        Object.assign(answer, readPlan(this.state, object, 0, object.size, member));
    }
    // From here on a delete must reach the backing store, and a get cannot count on it.
    const flushedVersion = uploads ? object.flushedVersion : 0;
    this.objects.update(key, { ...object, mayBeInBacking: true, flushedVersion });
    return answer;
  }

  prepare({ key, attempt: id, token, irrevocable }: PrepareFlush): void {
    this.reap(this.running.get(keyName(key)));
    if (this.running.get(keyName(key))?.id !== id) {
      throw new TorteError('CONFLICT', `the attempt to flush ${quoteKey(key)} is over`);
    }
    if (token.length > MAX_TOKEN_BYTES) throw new TorteError('INVALID', 'the token is too long');
    const doubts = this.recordOf(key).doubts.filter(({ attempt }) => attempt !== id);
    const untilMs = Math.ceil(this.state.environment.wallMs()) + DOUBT_MS;
    if (irrevocable) doubts.push({ attempt: id, untilMs });
    this.state.record({ flush: { key, token, doubts } });
  }

  end({ key, attempt: id, failure, unanswered }: EndFlush): void {
    const attempt = this.running.get(keyName(key));
    const current = attempt?.id === id;
    if (this.state.metadata.flushes.has(keyName(key))) {
      const { token, doubts } = this.recordOf(key);
      const left = doubts.filter((doubt) => unanswered || doubt.attempt !== id);
      this.state.record({
        flush: { key, token: current && !failure ? '' : token, doubts: left },
      });
    }
    if (current) this.finish(attempt, failure && fromFailure(failure));
  }

  /** A long upload that has not failed, and has not yet taken too long. */
  isProgressing(key: Buffer): boolean {
    const attempt = this.running.get(keyName(key));
    if (!attempt || this.backlog.failureOf(attempt.slot)) return false;
    return this.state.nowMs < attempt.expectedByMs;
  }

  tick(): void {
    const { backlog, waits } = this;
    const { metadata, environment, nowMs } = this.state;
    this.routing.tick();
    for (const attempt of [...this.running.values()]) {
      this.reap(this.running.get(keyName(attempt.key)));
      this.takeFromFaulty(this.running.get(keyName(attempt.key)));
      if (nowMs - attempt.toldMs < PROGRESS_MS || !this.isProgressing(attempt.key)) continue;
      attempt.toldMs = nowMs;
      backlog.barriers.report(attempt.slot);
      waits.notify(attempt.slot);
    }
    for (const { key, doubts } of metadata.flushes.values()) {
      const expired = doubts.some(({ untilMs }) => untilMs < environment.wallMs());
      if (expired) this.state.record({ flush: this.recordOf(key) });
    }
  }

  private recordOf(key: Buffer): FlushRecord {
    const { metadata, environment } = this.state;
    const { token = '', doubts = [] } = metadata.flushes.get(keyName(key)) ?? {};
    return { key, token, doubts: doubts.filter(({ untilMs }) => untilMs >= environment.wallMs()) };
  }

  private reap(attempt: Attempt | undefined): void {
    if (!attempt || attempt.member.pins.has(attempt.operationId)) return;
    this.finish(attempt, new TorteError('UNAVAILABLE', 'the worker went away during a flush'));
  }

  /** The worker may carry on, as after a change of leader: the next attempt revokes its token. */
  private takeFromFaulty(attempt: Attempt | undefined): void {
    if (!attempt || !(attempt.provider.quiet || this.state.impaired.has(attempt.provider))) return;
    const { key, provider, slot, route } = attempt;
    const object = storedObject(this.state, key);
    if (object && this.routing.isOvertaken(provider, slot, object, route))
      this.finish(attempt, new TorteError('UNAVAILABLE', "a worker's path broke during a flush"));
  }

  private finish(attempt: Attempt, failure: TorteError | undefined): void {
    const { key, slot, provider } = attempt;
    this.running.delete(keyName(key));
    this.probes.outdate(key);
    this.loads.forgetSource(key);
    const object = storedObject(this.state, key);
    const cause =
      failure && object ? this.routing.failed(provider, slot, object, failure) : failure;
    if (failure && !cause) this.backlog.offerAgain(slot);
    else this.backlog.ended(slot, attempt.id, cause);
    if (!failure) {
      this.routing.landed(slot);
      this.state.unloadable.delete(attempt.version);
      const landed = storedObject(this.state, key);
      if (landed) this.apply(attempt, landed);
    }
    if (cause && this.state.nowMs - this.lastLoggedMs > 1000) {
      this.lastLoggedMs = this.state.nowMs;
      const fields = {
        key: quoteKey(key),
        cause: cause.message,
        failing: this.backlog.failingCount,
      };
      this.state.out.log('warn', fields, 'a flush failed, and will be tried again');
    }
    this.recheck(slot);
  }

  private apply({ key, version, beganInDoubt }: Attempt, object: StoredObject): void {
    if (version > 0) {
      this.objects.update(key, {
        ...object,
        flushedVersion: version,
        inDoubt: beganInDoubt,
      });
    } else if (object.tombstone) {
      this.objects.remove(key);
    } else {
      this.objects.update(key, { ...object, mayBeInBacking: false, inDoubt: false });
    }
  }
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
