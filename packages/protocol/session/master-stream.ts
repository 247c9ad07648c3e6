// Keeps one stream open to whichever Master leads: it tries the addresses in turn, and gives up on
// one that falls silent. What is said on the stream is the session's business.

import type { Cancel, Clock } from '../../runtime/clock';
import { UnreachableError, type TorteError } from '../../runtime/errors';
import type { SessionRequest, SessionResponse } from '../messages';

export interface Wire {
  send(message: SessionRequest): void;
  /** Sends what is queued, unless `now`. No event follows. */
  close(now: boolean): void;
}

export interface WireEvents {
  received(message: SessionResponse): void;
  closed(error: TorteError): void;
}

export type Dial = (address: string, events: WireEvents) => Wire;

export interface StreamOwner extends WireEvents {
  /** The first message of each stream. */
  opening(): SessionRequest;
}

const SILENCE_MS = 2000;
const LONGEST_SILENCE_MS = 16_000;
/** Silence is counted in steps, so that a stall of this process counts as one. */
const SILENCE_STEP_MS = 500;
const LONGEST_PAUSE_MS = 200;
/** With the silence before it, longer than a standby takes to replace a frozen leader. */
const SKIP_SILENT_MS = 2500;

export class MasterStream {
  private wire?: Wire;
  private turn = 0;
  private failures = 0;
  private allowedSilenceMs = SILENCE_MS;
  /** The Master that last fell silent. It is skipped only once another has been found running. */
  private silent?: { turn: number; untilMs: number; skip: boolean };
  private cancelTimer?: Cancel;
  private closed = false;

  constructor(
    readonly addresses: readonly string[],
    private readonly dial: Dial,
    private readonly clock: Clock,
    private readonly owner: StreamOwner,
  ) {}

  get address(): string {
    return this.addresses[this.turn];
  }

  open(): void {
    this.stopTimer();
    this.wire = this.dial(this.address, {
      received: (message) => {
        this.stopTimer();
        this.failures = 0;
        this.silent = undefined;
        this.allowedSilenceMs = SILENCE_MS;
        this.owner.received(message);
      },
      closed: (error) => this.moveOn(error),
    });
    this.send(this.owner.opening());
    this.expectAnswer();
  }

  send(message: SessionRequest): void {
    this.wire?.send(message);
  }

  /** The Master owes a message: if none comes, the stream is replaced. */
  expectAnswer(): void {
    if (this.wire && !this.cancelTimer) this.countSilence(0);
  }

  close(): void {
    this.closed = true;
    this.stopTimer();
    this.wire?.close(false);
    this.wire = undefined;
  }

  private countSilence(silentMs: number): void {
    if (silentMs < this.allowedSilenceMs) {
      const step = (): void => this.countSilence(silentMs + SILENCE_STEP_MS);
      this.cancelTimer = this.clock.after(SILENCE_STEP_MS, step);
      return;
    }
    // A Master that is only slow gets longer each time, or it would never be joined.
    this.allowedSilenceMs = Math.min(LONGEST_SILENCE_MS, silentMs + SILENCE_STEP_MS);
    this.wire?.close(true);
    this.silent = { turn: this.turn, untilMs: this.clock.nowMs() + SKIP_SILENT_MS, skip: false };
    const message = `the Master at ${this.address} has been silent for ${silentMs} ms`;
    this.moveOn(new UnreachableError('UNAVAILABLE', message));
  }

  private moveOn(error: TorteError): void {
    this.stopTimer();
    this.wire = undefined;
    this.owner.closed(error);
    if (this.closed) return;
    const { silent } = this;
    if (silent && !(error instanceof UnreachableError)) silent.skip = true;
    this.turn = (this.turn + 1) % this.addresses.length;
    if (silent?.skip && silent.turn === this.turn && this.clock.nowMs() < silent.untilMs)
      this.turn = (this.turn + 1) % this.addresses.length;
    const rounds = Math.floor(this.failures++ / this.addresses.length);
    // The pause is for a whole round, so that more Masters do not make the leader slower to find.
    const pauseMs = Math.min(LONGEST_PAUSE_MS, 20 * rounds) / this.addresses.length;
    this.cancelTimer = this.clock.after(pauseMs, () => this.open());
  }

  private stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }
}
