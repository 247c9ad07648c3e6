// The session of a member (a client or a provider) with the Master: it sends operations and renews
// the lease. Operations from one turn of the event loop share a message. The lease is timed from
// when each renewal was sent, so it expires here before it does at the Master.

import type { Cancel, Clock } from '../../runtime/clock';
import { TransientError, type TorteError } from '../../runtime/errors';
import { sameSecret } from '../auth/secrets';
import { toFailure } from '../failures';
import {
  MAX_CACHED_PLANS,
  MAX_PATH_CAUSE_CHARS,
  MAX_PATH_FAULTS,
  SESSION_VERSION,
} from '../limits';
import type {
  Announcement,
  Hello,
  Lease,
  PathFault,
  PathProblem,
  PathReport,
  Result,
  SessionRequest,
  SessionResponse,
  TransportReport,
  Welcome,
} from '../messages';
import { MasterStream, type Dial } from './master-stream';
import { OperationLog, type Request } from './operation-log';
import { OperationMeter } from './operation-meter';

export interface SessionOwner {
  introduce(): Pick<Hello, 'host' | 'zone' | 'provider' | 'segmentUids'>;
  /** With `fresh`, any earlier lease has ended, and all that was held under it. */
  welcomed(lease: Lease, fresh: boolean, welcome: Welcome): void;
  announced(announcement: Announcement): void;
  /** Asked at each periodic renewal. */
  report?(): TransportReport;
  /** A cached plan must not be read from again. */
  revoked?(lookupId: number): void;
  /** To a provider: which of its paths are broken, whenever that changes. */
  diagnosed?(problems: readonly PathProblem[]): void;
  closed?(): void;
  /** The session goes on trying until it is closed. */
  interrupted(error: TorteError): void;
}

export interface SessionParts {
  addresses: readonly string[];
  dial: Dial;
  clock: Clock;
}

type Heard = (heard: boolean) => void;

const LONGEST_RENEWAL_MS = 1000;
const RELEASE_DELAY_MS = 2;
/** A cache's order of eviction is at most this far behind the reads from cached plans. */
const REREAD_DELAY_MS = 20;
const LAST_REPORT_MS = 500;

export class Session {
  private readonly log = new OperationLog();
  private readonly stream: MasterStream;
  private readonly clock: Clock;
  private readonly renewals = new Map<number, { sentMs: number; done?: Heard }>();
  private readonly awaitingRenewal = new Set<() => void>();
  private readonly rereads: number[] = [];
  private readonly faults = new Map<object, readonly PathFault[]>();
  private pathsUnsent = false;
  private lastRenewal = 0;
  private validUntilMs = -Infinity;
  private leaseMs = 0;
  private cancelRenewal?: Cancel;
  private cancelLateFlush?: Cancel;
  private cancelRereadFlush?: Cancel;
  /** The Master may have yet to count a read from a cached plan. */
  private hasReread = false;
  private flushScheduled = false;
  /** The lease has been given up, and no new one has begun. */
  private left = false;

  readonly meter = new OperationMeter();
  lease?: Lease;
  /** Counts the streams opened. */
  attempt = 0;
  /** Why there is no stream at present. */
  interruption?: TorteError;
  connected = false;

  constructor(
    { addresses, dial, clock }: SessionParts,
    private readonly owner: SessionOwner,
  ) {
    this.clock = clock;
    this.stream = new MasterStream(addresses, dial, clock, {
      opening: () => this.hello(),
      received: (message) => this.receive(message),
      closed: (error) => this.interrupt(error),
    });
  }

  /** The Master in use, or being tried. */
  get address(): string {
    return this.stream.address;
  }

  get leaseIsCertain(): boolean {
    return this.clock.nowMs() < this.validUntilMs;
  }

  open(): void {
    this.stream.open();
  }

  request(request: Request, done: (result: Result) => void): number {
    this.scheduleFlush();
    return this.log.add(request, done);
  }

  withdraw(id: number): void {
    this.log.withdraw(id);
    this.scheduleFlush();
  }

  /** Whether the pin or allocation has been held without a break, as far as the lease is certain. */
  holds(id: number): boolean {
    return this.log.holds(id);
  }

  mayCache(lookupId: number): boolean {
    return !this.left && this.log.cached.has(lookupId);
  }

  /** Goes with the next message. A store only counts it, so only a cache is sent one for the purpose. */
  noteReread({ id, evicts }: Result): void {
    this.hasReread = true;
    if (this.rereads.length < MAX_CACHED_PLANS) this.rereads.push(id);
    if (!evicts) return;
    this.cancelRereadFlush ??= this.clock.after(REREAD_DELAY_MS, () => {
      this.cancelRereadFlush = undefined;
      if (this.connected && this.rereads.length > 0) this.send({});
    });
  }

  /** Resolves once the Master has counted the reads so far, or the stream has ended. */
  async reportRereads(): Promise<void> {
    if (!this.hasReread || !this.connected) return;
    this.hasReread = false;
    await new Promise((resolve) => this.renew({}, resolve));
  }

  release(id: number): void {
    this.log.release(id);
    this.scheduleFlush();
  }

  /** As `release`, but it waits a moment for a message to ride with. */
  releaseSoon(id: number): void {
    this.log.release(id);
    this.cancelLateFlush ??= this.clock.after(RELEASE_DELAY_MS, () => {
      this.cancelLateFlush = undefined;
      this.flush();
    });
  }

  /** Calls `done` when the Master next confirms a lease, be it this one or a new one. */
  onRenewal(done: () => void): Cancel {
    this.awaitingRenewal.add(done);
    return () => void this.awaitingRenewal.delete(done);
  }

  /** Replaces what `source` said before. The Master hears of it ahead of any later operation. */
  reportPaths(source: object, faults: readonly PathFault[]): void {
    if (faults.length > 0) this.faults.set(source, faults);
    else if (!this.faults.delete(source)) return;
    this.pathsUnsent = true;
    this.scheduleFlush();
  }

  /** Tells `done` whether the Master heard that these segments are served. */
  declareServing(serving: number[], done: Heard): void {
    if (this.connected) this.renew({ serving }, done);
    else done(false);
  }

  /**
   * Tells the Master now what the next periodic renewal would have, for a member about to leave. It
   * waits a moment to be heard, since a process that exits takes its unsent messages with it.
   */
  async report(): Promise<void> {
    const reports = this.connected ? this.reports() : {};
    if (!reports.activity) return;
    await new Promise<void>((resolve) => {
      const cancel = this.clock.after(LAST_REPORT_MS, resolve);
      this.renew(reports, () => resolve(cancel()));
    });
  }

  /** Ends the lease. Unless the session is closed too, it takes a new one. */
  leave(): void {
    if (!this.connected) return;
    this.send({ ...this.log.take(), leave: true });
    this.left = true;
    this.revokeAll();
  }

  close(): void {
    this.leave();
    this.disconnect();
    this.stream.close();
    this.owner.closed?.();
  }

  /** Sends now what would otherwise wait for the end of this turn. */
  flush(): void {
    // A change sent under a lease that has ended would have to be reported as of unknown outcome.
    if (!this.connected || !this.hasUnsent || !this.leaseIsCertain) return;
    while (this.hasUnsent) this.send(this.log.take());
  }

  private get hasUnsent(): boolean {
    return this.log.hasUnsent || this.pathsUnsent;
  }

  private scheduleFlush(): void {
    if (this.flushScheduled) return;
    this.flushScheduled = true;
    this.clock.soon(() => {
      this.flushScheduled = false;
      this.flush();
    });
  }

  private send(parts: Partial<SessionRequest>): void {
    this.stream.send(this.message(parts));
  }

  private message(parts: Partial<SessionRequest>): SessionRequest {
    return {
      hello: parts.hello,
      releases: parts.releases ?? [],
      settledBelow: this.log.settledBelow,
      operations: parts.operations ?? [],
      renewal: parts.renewal ?? 0,
      serving: parts.serving ?? [],
      leave: parts.leave ?? false,
      transports: parts.transports,
      activity: parts.activity,
      rereads: this.rereads.splice(0),
      paths: this.pathsUnsent || parts.hello ? this.takePaths() : undefined,
    };
  }

  private takePaths(): PathReport {
    this.pathsUnsent = false;
    const faults = [...this.faults.values()].flat().slice(0, MAX_PATH_FAULTS);
    return {
      faults: faults.map((each) => ({ ...each, cause: each.cause.slice(0, MAX_PATH_CAUSE_CHARS) })),
    };
  }

  private hello(): SessionRequest {
    const hello = {
      minVersion: SESSION_VERSION,
      maxVersion: SESSION_VERSION,
      attempt: ++this.attempt,
      resume: this.lease,
      ...this.owner.introduce(),
      ...this.log.declare(),
    };
    return this.message({ hello, renewal: this.nextRenewal() });
  }

  private nextRenewal(done?: Heard): number {
    this.renewals.set(++this.lastRenewal, { sentMs: this.clock.nowMs(), done });
    return this.lastRenewal;
  }

  private renew(parts: Partial<SessionRequest> = {}, done?: Heard): void {
    this.send({ ...parts, renewal: this.nextRenewal(done) });
    this.stream.expectAnswer();
  }

  private reports(): Partial<SessionRequest> {
    const transports = this.owner.report?.();
    // The Master hears nothing more on a stream whose lease has been given up.
    return this.left ? {} : { transports, activity: this.meter.take(transports?.bytesByTransport) };
  }

  private keepRenewing(): void {
    this.cancelRenewal = this.clock.after(Math.min(this.leaseMs / 4, LONGEST_RENEWAL_MS), () => {
      this.renew(this.reports());
      this.keepRenewing();
    });
  }

  private receive(message: SessionResponse): void {
    const { welcome, announcement, results, revoked, renewal, paths } = message;
    if (welcome) this.welcome(welcome);
    if (announcement) this.owner.announced(announcement);
    for (const result of results) this.log.answer(result);
    for (const id of revoked) this.revoke(id);
    if (renewal) this.confirm(renewal);
    if (paths) this.owner.diagnosed?.(paths.problems);
    // What waited for the lease to be certain can go now.
    if ((welcome ?? renewal) && this.hasUnsent) this.scheduleFlush();
  }

  private welcome(welcome: Welcome): void {
    const { lease, leaseMs } = welcome;
    if (!lease) return;
    const fresh = !this.lease || !sameSecret(this.lease.secret, lease.secret);
    this.lease = lease;
    this.leaseMs = leaseMs;
    this.connected = true;
    this.left = false;
    this.interruption = undefined;
    if (fresh) this.log.leaseEnded();
    this.keepRenewing();
    this.owner.welcomed(lease, fresh, welcome);
  }

  private revoke(lookupId: number): void {
    if (this.log.cached.delete(lookupId)) this.owner.revoked?.(lookupId);
  }

  /** Gives up every cached plan. */
  revokeAll(): void {
    for (const id of this.log.cached) this.revoke(id);
  }

  private confirm(renewal: number): void {
    for (const [number, { sentMs, done }] of this.renewals) {
      if (number > renewal) break;
      this.renewals.delete(number);
      this.validUntilMs = sentMs + this.leaseMs;
      done?.(true);
    }
    const waiting = [...this.awaitingRenewal];
    this.awaitingRenewal.clear();
    for (const done of waiting) done();
  }

  private disconnect(): void {
    this.connected = false;
    this.cancelRenewal?.();
    for (const { done } of this.renewals.values()) done?.(false);
    this.renewals.clear();
    // No revocation can arrive now, and the next Master may not know what was cached.
    this.revokeAll();
  }

  private interrupt(error: TorteError): void {
    this.disconnect();
    this.interruption = error;
    // A withdrawn token ends the lease early, and its pins with it.
    if (error.code === 'DENIED') this.validUntilMs = -Infinity;
    if (!(error instanceof TransientError)) this.log.fail(toFailure(error));
    this.owner.interrupted(error);
  }
}
