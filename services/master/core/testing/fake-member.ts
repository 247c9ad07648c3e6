// One end of a session with a scenario's Core: what clients and providers have in common.

import type { TorteError } from '../../../../packages/runtime/errors';
import { SESSION_VERSION } from '../../../../packages/protocol/limits';
import {
  Hello,
  NO_BYTES,
  SessionRequest,
  type Lease,
  type Result,
  type SessionResponse,
} from '../../../../packages/protocol/messages';
import type { Core } from '../core';

/** What a member uses of its scenario. */
export interface Stage {
  readonly core: Core;
  newSession(member: FakeMember): number;
  settle(): void;
}

export interface Place {
  host?: string;
  zone?: string;
}

/** A message with every other field at its default. */
export function build<T>(type: { decode(bytes: Buffer): T }, fields: NoInfer<Partial<T>> = {}): T {
  return { ...type.decode(NO_BYTES), ...fields };
}

export class FakeMember {
  session?: number;
  lease?: Lease;
  /** Its stream stays open, but it says nothing. */
  frozen = false;
  /** Why the Master last ended its stream. */
  error?: TorteError;
  /** The latest result of each operation. */
  readonly results = new Map<number, Result>();
  private attempt = 0;

  constructor(
    protected readonly scenario: Stage,
    readonly place: Required<Place>,
  ) {}

  /** Opens a stream, and resumes its lease if it can. */
  connect(fields: Partial<Hello> = {}): void {
    const hello = build(Hello, {
      minVersion: SESSION_VERSION,
      maxVersion: SESSION_VERSION,
      host: this.place.host,
      zone: this.place.zone,
      attempt: ++this.attempt,
      resume: this.lease,
      ...fields,
    });
    this.frozen = false;
    this.session = this.scenario.newSession(this);
    this.scenario.core.openSession(this.session, build(SessionRequest, { hello }));
    this.scenario.settle();
  }

  disconnect(): void {
    if (this.session !== undefined) this.scenario.core.closeSession(this.session);
    this.scenario.settle();
  }

  send(fields: Partial<SessionRequest>): void {
    if (this.session === undefined) throw new Error('the member has no stream');
    this.scenario.core.receive(this.session, build(SessionRequest, fields));
    this.scenario.settle();
  }

  renew(): void {
    if (this.session !== undefined && !this.frozen) this.send({ renewal: 1 });
  }

  hear({ welcome, results }: SessionResponse): void {
    if (welcome) this.lease = welcome.lease;
    for (const result of results) this.results.set(result.id, result);
  }

  ended(session: number, error: TorteError | undefined): void {
    if (session !== this.session) return;
    this.session = undefined;
    this.error = error;
  }
}
