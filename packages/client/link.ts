// A Link bundles what a task needs from outside: the session with the Master, the transfer engine
// and the clock.

import {
  gpuRefusal,
  SegmentDirectory,
  type Engine,
  type Transfer,
  type TransferResult,
} from '../engine';
import { PathMonitor } from '../engine/paths/path-monitor';
import type { Cancel, Clock } from '../runtime/clock';
import { messageOf, TorteError, TransientError } from '../runtime/errors';
import { fromFailure } from '../protocol/failures';
import type { PathFault, Result } from '../protocol/messages';
import type { Request } from '../protocol/session/operation-log';
import { Session, type SessionParts } from '../protocol/session/session';
import { CachedPlans } from './read/cached-plans';
import { Scope } from './tasks/scope';
import { watchSignal } from './tasks/signal-watch';
import { SpareGrants } from './write/spare-grants';

export type Mover = Pick<
  Engine,
  'report' | 'setIdentity' | 'addSegment' | 'removeSegment' | 'submit' | 'cancel'
>;

export type Progress = (partial: Result) => void;

export interface LinkParts extends SessionParts {
  engine: Mover;
  host: string;
  zone: string;
  timeoutMs: number;
}

export class Link {
  readonly session: Session;
  readonly plans: CachedPlans;
  readonly spares: SpareGrants;
  readonly clock: Clock;
  readonly timeoutMs: number;
  private readonly engine: PathMonitor;
  /** How many tasks are running. */
  load = 0;
  /** How often the Master has been told of a change in this client's paths. */
  pathReports = 0;
  onInterrupted: (error: TorteError) => void = () => undefined;

  constructor(parts: LinkParts) {
    ({ clock: this.clock, timeoutMs: this.timeoutMs } = parts);
    this.engine = new PathMonitor(parts.engine, this.clock, (faults) => this.pathsChanged(faults));
    const directory = new SegmentDirectory(this.engine);
    this.session = new Session(parts, {
      introduce: () => ({ host: parts.host, zone: parts.zone, segmentUids: [] }),
      welcomed: (lease, fresh) => fresh && directory.beginLease(lease),
      announced: (announcement) => {
        directory.apply(announcement);
        this.spares.giveBack();
      },
      revoked: (lookupId) => this.plans.revoke(lookupId),
      report: () => parts.engine.report(),
      closed: () => this.stopProbing(),
      interrupted: (error) => this.onInterrupted(error),
    });
    this.plans = new CachedPlans(this.session);
    this.spares = new SpareGrants(this.session, this.clock);
  }

  /** Before the engine is closed, which takes a while: a probe would be refused with an exception. */
  stopProbing(): void {
    this.engine.close();
  }

  /** Resolves with the result, even a failed one. */
  send(scope: Scope, request: Request, progress?: Progress): Promise<Result> {
    return this.exchange(scope, request, progress, false);
  }

  /** Rejects for a failed result. */
  ask(scope: Scope, request: Request, progress?: Progress): Promise<Result> {
    return this.exchange(scope, request, progress, true);
  }

  /** Even when stopped, this settles only after the engine has let go of the buffers. */
  move(scope: Scope, transfer: Transfer, tried?: readonly number[]): Promise<TransferResult> {
    return new Promise((resolve) => {
      scope.throwIfStopped();
      const { lease } = this.session;
      const cancel = (): void => this.engine.cancel(id);
      const id = this.submit(transfer, tried, (result) => {
        scope.unwatch(cancel);
        const fenced = result.faults.some(({ cause }) => cause === 'fenced');
        if (fenced && this.session.lease?.memberId === lease?.memberId) this.session.leave();
        resolve(result);
      });
      scope.watch(cancel);
    });
  }

  /** Waits until the lease is certain, since only then does `session.holds` prove anything. */
  async confirmLease(scope: Scope): Promise<void> {
    while (!this.session.leaseIsCertain) {
      await scope.wait<void>((done) => this.session.onRenewal(done));
    }
  }

  pause(scope: Scope, delayMs: number): Promise<void> {
    return scope.wait<void>((done) => this.clock.after(delayMs, done));
  }

  /** Stops the scope when the time is up or the signal aborts. */
  limit(scope: Scope, timeoutMs: number, signal?: AbortSignal): Cancel {
    const cancelTimer =
      timeoutMs === Infinity
        ? () => undefined
        : this.clock.after(timeoutMs, () => this.timeOut(scope, timeoutMs));
    if (!signal) return cancelTimer;
    const abort = (): void =>
      scope.stop(new TorteError('CANCELED', 'the signal was aborted', { cause: signal.reason }));
    if (signal.aborted) abort();
    const unwatch = watchSignal(signal, abort);
    return () => {
      cancelTimer();
      unwatch();
    };
  }

  timeOut(scope: Scope, timeoutMs: number): void {
    const cause = this.session.interruption ?? scope.setback;
    const detail = cause?.message ?? 'raise timeoutMs, or ask less of the cluster at once';
    scope.stop(
      new TorteError('TIMEOUT', `not finished after ${timeoutMs} ms: ${detail}`, { cause }),
    );
  }

  /** Runs one step of a long task under the default timeout, which progress renews. */
  async step<T>(parent: Scope, work: (scope: Scope) => Promise<T>): Promise<T> {
    parent.throwIfStopped();
    const scope = new Scope();
    const follow = (reason: TorteError): void => scope.stop(reason);
    parent.watch(follow);
    let unlimit = this.limit(scope, this.timeoutMs);
    scope.onProgress = () => {
      unlimit();
      unlimit = this.limit(scope, this.timeoutMs);
    };
    try {
      return await work(scope);
    } finally {
      unlimit();
      parent.unwatch(follow);
    }
  }

  /** Every small operation comes here, so it does without the layers of `Scope.wait`. */
  private exchange(
    scope: Scope,
    request: Request,
    progress: Progress | undefined,
    rejectFailure: boolean,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      scope.throwIfStopped();
      const interrupt = (reason: TorteError): void => {
        this.session.withdraw(id);
        reject(reason);
      };
      const id = this.session.request(request, (result) => {
        if (result.partial) {
          if (result.failure) scope.setback = fromFailure(result.failure);
          else scope.onProgress?.();
          return progress?.(result);
        }
        scope.unwatch(interrupt);
        if (rejectFailure && result.failure) reject(fromFailure(result.failure));
        else resolve(result);
      });
      scope.watch(interrupt);
    });
  }

  /** What was granted or planned before the Master knew may lead down a broken path. */
  private pathsChanged(faults: readonly PathFault[]): void {
    this.pathReports++;
    this.session.reportPaths(this.engine, faults);
    this.spares.giveBack();
    this.session.revokeAll();
  }

  private submit(
    transfer: Transfer,
    tried: readonly number[] | undefined,
    done: (result: TransferResult) => void,
  ): number {
    try {
      return this.engine.submit(transfer, done, tried);
    } catch (error) {
      const message = `the buffers cannot be used; were they detached or freed? (${messageOf(error)})`;
      throw gpuRefusal(error) ?? new TorteError('INVALID', message, { cause: error });
    }
  }
}

/** Why a transfer that its task did not stop has failed. */
export function transferError(verb: string, { faults }: TransferResult): TorteError {
  const onGpu = faults.find(({ cause }) => cause === 'device');
  if (onGpu) return new TorteError('UNAVAILABLE', onGpu.message);
  const fault = faults.find(({ cause }) => cause !== 'canceled');
  if (!fault) return new TransientError('UNAVAILABLE', `the lease ended during the ${verb}`);
  const remedy =
    fault.cause === 'no-transport' ? 'allow more transports' : 'see `torte status` and its log';
  return new TransientError(
    'UNAVAILABLE',
    `cannot ${verb} segment ${fault.segmentId} (${fault.message}): ${remedy}`,
  );
}
