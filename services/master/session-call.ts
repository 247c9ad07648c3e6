// Serves one member's session stream, in time slices (turns). A turn is a few milliseconds of the
// Master's one thread, and may end within a message. The next begins once other streams have had
// theirs and the member has read the last turn's answers, so neither requests nor unread answers
// can pile up.

import { setImmediate as nextPass } from 'node:timers/promises';
import { invariant, type TorteError } from '../../packages/runtime/errors';
import { readingOf, type Reading } from '../../packages/protocol/grpc/call-guard';
import { toStatus } from '../../packages/protocol/grpc/errors';
import type { ServedStream } from '../../packages/protocol/grpc/framed-service';
import type { SessionRequest, SessionResponse } from '../../packages/protocol/messages';
import { digestOf } from '../../packages/protocol/auth/tokens';
import type { Turn } from './core/session';
import type { Leader, Stream, StreamEvents } from './leader';

export type SessionCall = ServedStream<SessionResponse>;

const TURN_MS = 5;
/** About what gRPC spends on a message, however empty. */
const MESSAGE_MS = 0.01;

export class SessionStream implements Stream, Turn {
  rest?: SessionRequest;
  private readonly reading: Reading;
  private spentMs = 0;
  private endsAtMs = 0;
  private resting = false;
  private halfClosed = false;
  private unsent = 0;
  private whenSent?: () => void;
  /** Resolves once the answers of the last turn are on their way. */
  private answered = Promise.resolve();

  constructor(private readonly call: SessionCall) {
    const reading = readingOf(call);
    invariant(reading, 'every stream has a guard');
    this.reading = reading;
  }

  get address(): string {
    return this.reading.address;
  }

  /** `events` are those that `leader` gave for this stream. */
  serve(leader: Leader, events: StreamEvents): void {
    const { call } = this;
    call.on('data', (message: SessionRequest) => {
      if (message.token) events.presented(digestOf(message.token));
      if (!this.handle(message, events)) void this.awaitTurn(leader, events);
    });
    call.on('end', () => {
      this.halfClosed = true;
      if (!this.resting) this.finish(events);
    });
    call.on('cancelled', () => events.closed());
    call.on('close', () => events.closed());
  }

  send(message: SessionResponse): void {
    this.unsent++;
    this.call.write(message, this.sent);
  }

  end(error?: TorteError): void {
    if (error) this.call.emit('error', toStatus(error));
    else this.call.end();
  }

  isOver(): boolean {
    return performance.now() >= this.endsAtMs;
  }

  private readonly sent = (): void => {
    if (--this.unsent === 0) this.whenSent?.();
  };

  /** False if that used up the turn. */
  private handle(message: SessionRequest, events: StreamEvents): boolean {
    const startedMs = performance.now();
    this.spentMs += MESSAGE_MS + this.reading.decodeMs;
    this.reading.decodeMs = 0;
    this.endsAtMs = startedMs + TURN_MS - this.spentMs;
    this.rest = undefined;
    events.receive(message, this);
    this.spentMs += performance.now() - startedMs;
    return this.spentMs < TURN_MS && !this.rest;
  }

  private async awaitTurn(leader: Leader, events: StreamEvents): Promise<void> {
    this.resting = true;
    this.call.pause?.();
    this.reading.pause();
    do {
      const before = this.answered;
      const journaled = leader.call(() => undefined).catch(() => undefined);
      this.answered = Promise.all([before, journaled]).then(() => this.allSent());
      await before;
      await nextPass();
      this.spentMs = 0;
    } while (this.rest && !this.handle(this.rest, events));
    this.resting = false;
    if (this.halfClosed) return this.finish(events);
    this.call.resume?.();
    this.reading.resume();
  }

  private allSent(): Promise<void> | undefined {
    return this.unsent === 0 ? undefined : new Promise((resolve) => (this.whenSent = resolve));
  }

  private finish(events: StreamEvents): void {
    events.closed();
    this.end();
  }
}
