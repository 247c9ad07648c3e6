// Runs the core: feeds it events, journals what it records, and only then carries out its commands,
// in order. All the events of one turn of the event loop share a journal group.

import type { FlushJob, JobSource } from '../../packages/backing/queue/flush-queue';
import type { Access } from '../../packages/protocol/auth/access';
import { TorteError, TransientError } from '../../packages/runtime/errors';
import type {
  SessionRequest,
  SessionResponse,
  TakeFlushJobsRequest,
} from '../../packages/protocol/messages';
import type { Cancel, Clock } from '../../packages/runtime/clock';
import type { Log } from '../../packages/runtime/log';
import type { Probed } from './core/backing/probes';
import { TICK_MS, type Core } from './core/core';
import type { Gauges } from './core/ops/gauges';
import type { Turn } from './core/session';
import type { Command, Output, ProviderCall, ProviderLinkTarget } from './core/state/output';
import type { Digests } from './core/state/settings';
import type { Counters } from './core/stats/counters';
import type { Journal } from './journal/journal';

/** The Master's end of a member's stream. */
export interface Stream {
  /** The member's IP address. */
  readonly address?: string;
  send(message: SessionResponse): void;
  end(error?: TorteError): void;
}

export interface StreamEvents {
  receive(message: SessionRequest, turn?: Turn): void;
  presented(tokenDigest: Buffer): void;
  closed(): void;
}

/** Calls one provider for as long as its session lasts, and tells the core what it answers. */
export interface ProviderLink {
  call(call: ProviderCall): void;
  close(): void;
}

/** The flush queue and the backing store, for as long as this Master leads. */
export interface BackingLink {
  offer(job: FlushJob): void;
  /** Never rejects. */
  probe(key: Buffer): Promise<Probed>;
  close(): void;
}

export type Report = (event: (core: Core) => void) => void;

export interface LeaderParts {
  core: Core;
  journal: Journal;
  clock: Clock;
  log: Log;
  linkTo(target: ProviderLinkTarget, report: Report): ProviderLink;
  backing?: BackingLink;
  /** The flush queue, if it is in this process. */
  jobs?: Pick<JobSource, 'take'>;
  access: Pick<Access, 'tokenCheck' | 'onChange'>;
}

export interface LeaderGauges extends Gauges {
  unsyncedGroups: number;
}

/** Is given the error if this Master stops leading first. */
type Answer = (stopped?: TorteError) => void;

const HELLO_TIMEOUT_MS = 10_000;
const NO_BACKING = 'this needs the backing store: start the Master with its --backing';

export class Leader {
  /** Why members are turned away for now. Meanwhile the core does not tick, and so blames nobody. */
  unready?: TorteError;
  private readonly streams = new Map<number, Stream>();
  private readonly links = new Map<number, ProviderLink>();
  private readonly awaitingJournal: { output: Output; answers: Answer[] }[] = [];
  private readonly awaitingSync: Output[] = [];
  private answers: Answer[] = [];
  private readonly unanswered = new Set<(stopped: TorteError) => void>();
  private lastSession = 0;
  private appended = 0;
  private reportedSynced = 0;
  private stepScheduled = false;
  private stopped?: TorteError;
  private cancelTick?: Cancel;
  private readonly unwatchTokens: Cancel;

  constructor(private readonly parts: LeaderParts) {
    parts.journal.onProgress = () => this.release();
    parts.core.setJournalRoom(parts.journal.room);
    this.unwatchTokens = parts.access.onChange(() => this.takeTokens());
    this.takeTokens();
    this.tick();
  }

  accept(stream: Stream, tokenDigests: Digests): StreamEvents {
    const session = ++this.lastSession;
    this.streams.set(session, stream);
    let opened = false;
    const cancelTimeout = this.parts.clock.after(HELLO_TIMEOUT_MS, () => {
      this.endStream(session, new TransientError('UNAVAILABLE', 'no Hello arrived in time'));
    });
    return {
      receive: (message, turn) => {
        if (!this.streams.has(session)) return;
        if (opened) return this.report((core) => core.receive(session, message, turn));
        opened = true;
        cancelTimeout();
        this.report((core) =>
          core.openSession(session, message, stream.address, turn, tokenDigests),
        );
      },
      presented: (digest) => this.report((core) => core.tokenPresented(session, digest)),
      closed: () => {
        cancelTimeout();
        this.streams.delete(session);
        this.report((core) => core.closeSession(session));
      },
    };
  }

  /** Asks the core, and settles once all that the answer rests on is in the journal. */
  call<T>(ask: (core: Core) => T): Promise<T> {
    return this.callLater((core, answer) => answer(ask(core)));
  }

  /** As `call`, for a question that the core may answer in a later event. */
  callLater<T>(ask: (core: Core, answer: (value: T | TorteError) => void) => void): Promise<T> {
    if (this.stopped) return Promise.reject(this.stopped);
    return new Promise((resolve, reject) => {
      const answer = (value: T | TorteError): void => {
        this.unanswered.delete(reject);
        this.answers.push((stopped) => {
          const outcome = stopped ?? value;
          if (outcome instanceof TorteError) reject(outcome);
          else resolve(outcome);
        });
      };
      this.unanswered.add(reject);
      try {
        this.report((core) => ask(core, answer));
      } catch (error) {
        if (!(error instanceof TorteError)) throw error;
        this.report(() => answer(error));
      }
    });
  }

  async takeFlushJobs(
    request: TakeFlushJobsRequest,
    tokenDigests: Digests,
    signal: AbortSignal,
  ): Promise<Buffer[]> {
    const { core, jobs } = this.parts;
    core.checkHolder(request.lease, tokenDigests);
    core.checkProvider(request.lease);
    if (!jobs) throw new TorteError('UNSUPPORTED', 'this Master keeps no flush queue of its own');
    if (request.most === 0) throw new TorteError('INVALID', 'ask for one job or more');
    return jobs.take(request.urgent, request.most, signal);
  }

  counters(): Counters {
    return this.parts.core.counters();
  }

  /** Unlike `call`, it does not wait for the journal. */
  gauges(): LeaderGauges {
    const { core, journal } = this.parts;
    return { ...core.gauges(), unsyncedGroups: this.appended - journal.synced };
  }

  stop(reason: string): void {
    if (!this.stopped) this.parts.backing?.close();
    const stopped = (this.stopped ??= new TransientError('UNAVAILABLE', reason));
    this.cancelTick?.();
    this.unwatchTokens();
    for (const session of [...this.streams.keys(), ...this.links.keys()]) {
      this.endStream(session, stopped);
    }
    const waiting = this.awaitingJournal.splice(0).flatMap(({ answers }) => answers);
    for (const answer of [...waiting, ...this.answers.splice(0), ...this.unanswered])
      answer(stopped);
  }

  private readonly report: Report = (event) => {
    if (this.stopped) return;
    event(this.parts.core);
    this.scheduleStep();
  };

  private takeTokens(): void {
    const check = this.parts.access.tokenCheck();
    if (check) this.report((core) => core.setTokens(check));
  }

  private tick(): void {
    this.cancelTick = this.parts.clock.after(TICK_MS, () => this.tick());
    if (!this.unready) this.report((core) => core.tick());
  }

  private scheduleStep(): void {
    if (this.stepScheduled) return;
    this.stepScheduled = true;
    this.parts.clock.soon(() => this.step());
  }

  private step(): void {
    this.stepScheduled = false;
    if (this.stopped) return;
    const { core, journal } = this.parts;
    const output = core.takeOutput();
    if (output.records.length > 0) journal.append(output.records);
    this.appended = output.position;
    if (output.sync !== 'whenever') journal.sync();
    if (output.commands.length > 0 || this.answers.length > 0 || output.sync === 'first') {
      this.awaitingJournal.push({ output, answers: this.answers });
      this.answers = [];
    }
    if (output.onceSynced.length > 0) this.awaitingSync.push(output);
    core.setJournalRoom(journal.room);
    this.release();
    if (core.hasWork) this.report(() => core.work());
  }

  private release(): void {
    if (this.stopped) return;
    const { journal } = this.parts;
    while (this.awaitingJournal.length > 0) {
      const { output, answers } = this.awaitingJournal[0];
      if (output.position > (output.sync === 'first' ? journal.synced : journal.written)) break;
      this.awaitingJournal.shift();
      for (const command of output.commands) this.carryOut(command);
      for (const answer of answers) answer();
    }
    // These must not overtake the announcements that they rest on.
    const releasedThrough = (this.awaitingJournal.at(0)?.output.position ?? Infinity) - 1;
    while (this.awaitingSync[0]?.position <= Math.min(journal.synced, releasedThrough)) {
      for (const command of this.awaitingSync.shift()?.onceSynced ?? []) this.carryOut(command);
    }
    if (journal.synced > this.reportedSynced) {
      this.reportedSynced = journal.synced;
      this.report((core) => core.journalSynced(journal.synced));
    }
  }

  private carryOut(command: Command): void {
    switch (command.kind) {
      case 'send':
        return this.streams.get(command.session)?.send(command.message);
      case 'end':
        return this.endStream(command.session, command.error);
      case 'link':
        this.links.set(command.session, this.parts.linkTo(command.link, this.report));
        return;
      case 'call':
        return this.links.get(command.session)?.call(command.call);
      case 'flush':
        return this.parts.backing?.offer(command.job);
      case 'probe':
        return void this.probe(command.key);
      case 'log':
        return this.parts.log[command.level](command.fields, command.message);
    }
  }

  private async probe(key: Buffer): Promise<void> {
    const found = await (this.parts.backing?.probe(key) ??
      new TorteError('UNAVAILABLE', NO_BACKING));
    this.report((core) => core.probed(key, found));
  }

  private endStream(session: number, error?: TorteError): void {
    this.streams.get(session)?.end(error);
    this.streams.delete(session);
    this.links.get(session)?.close();
    this.links.delete(session);
  }
}
