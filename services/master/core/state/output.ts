// What the core asks of the world. Whoever runs it appends `records` to the journal and only then
// carries out `commands`, so that nothing is revealed that a crash could take back.

import { toFailure } from '../../../../packages/protocol/failures';
import type {
  Announcement,
  FenceRequest,
  JournalRecord,
  Result,
  SessionResponse,
  TransferRequest,
} from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { ERROR_CODES, TorteError } from '../../../../packages/runtime/errors';

/** A call to the provider at the other end of a session. */
export type ProviderCall =
  | { method: 'setupSegment'; announcement: Announcement }
  /** Answer with `Core.batchReported` until it is done, or once with nothing if a call fails. */
  | { method: 'doBatchTransfer'; batchId: number; requests: TransferRequest[] }
  /** Answer with `Core.fenced`, also if the call fails. */
  | { method: 'fence'; token: number; request: Omit<FenceRequest, 'lease'> };

export type Command =
  | { kind: 'send'; session: number; message: SessionResponse }
  | { kind: 'end'; session: number; error?: TorteError }
  | { kind: 'link'; session: number; link: ProviderLinkTarget }
  | { kind: 'call'; session: number; call: ProviderCall }
  /** A hint to the flush queue, which may drop it or repeat it. */
  | { kind: 'flush'; job: { key: Buffer; urgent: boolean } }
  /** Answer with `Core.probed`, also if the backing store fails. */
  | { kind: 'probe'; key: Buffer }
  | { kind: 'log'; level: 'info' | 'warn'; fields: object; message: string };

export interface ProviderLinkTarget {
  session: number;
  name: string;
  address: string;
  attempt: number;
  lease: NonNullable<FenceRequest['lease']>;
}

export interface Output {
  /** Counts the outputs that had records, this one included. */
  position: number;
  records: JournalRecord[];
  /** `first`: the records must be on stable storage before the commands. `soon`: something else waits. */
  sync: 'first' | 'soon' | 'whenever';
  commands: Command[];
  /** These alone wait for stable storage, and hold up no other command. */
  onceSynced: Command[];
}

/** Past this many bytes of plans, results go in a further message. */
const MESSAGE_TARGET_BYTES = 4 * 2 ** 20;

/** Gathers the next output. All that one session is told in it shares a message. */
export class Outbox {
  /** How many operations have ended with each of `ERROR_CODES`. */
  readonly failures = ERROR_CODES.map(() => 0);
  private next: Output = {
    position: 0,
    records: [],
    sync: 'whenever',
    commands: [],
    onceSynced: [],
  };
  private openOnceSynced = new Map<number, SessionResponse>();
  private open = new Map<number, { message: SessionResponse; bytes: number }>();

  /** The position that the records now being gathered will have. */
  get position(): number {
    return this.next.position + 1;
  }

  record(record: JournalRecord): void {
    this.next.records.push(record);
  }

  sync(when: 'first' | 'soon'): void {
    if (this.next.sync !== 'first') this.next.sync = when;
  }

  command(command: Command): void {
    this.next.commands.push(command);
  }

  log(level: 'info' | 'warn', fields: object, message: string): void {
    this.command({ kind: 'log', level, fields, message });
  }

  /** The message being gathered for a session, to which the caller adds about `bytes`. */
  message(session: number, bytes = 0): SessionResponse {
    let open = this.open.get(session);
    if (!open || open.bytes > MESSAGE_TARGET_BYTES) {
      open = { message: { results: [], revoked: [], renewal: 0 }, bytes: 0 };
      this.open.set(session, open);
      this.command({ kind: 'send', session, message: open.message });
    }
    open.bytes += bytes;
    return open.message;
  }

  reply(session: number, answer: Result): void {
    if (answer.failure && !answer.partial) this.failures[answer.failure.code - 1]++;
    let bytes = answer.plan.length + answer.checksums.length;
    for (const { plan, checksums } of answer.plans) bytes += plan.length + checksums.length;
    this.message(session, bytes).results.push(answer);
  }

  commandOnceSynced(command: Command): void {
    this.next.onceSynced.push(command);
    this.sync('soon');
  }

  /** For an answer that lets its member touch what a Master back from a power cut must know of. */
  replyOnceSynced(session: number, answer: Result): void {
    let message = this.openOnceSynced.get(session);
    if (!message) {
      this.openOnceSynced.set(session, (message = { results: [], revoked: [], renewal: 0 }));
      this.commandOnceSynced({ kind: 'send', session, message });
    }
    message.results.push(answer);
  }

  /** Runs an operation and sends its result or its error. One that returns nothing answers later. */
  answer(session: number, id: number, operate: () => Result | undefined): void {
    try {
      const answer = operate();
      if (answer) this.reply(session, answer);
    } catch (error) {
      this.refuse(session, id, error);
    }
  }

  /** Anything but a TorteError is a bug, and is thrown again. */
  refuse(session: number, id: number, error: unknown): void {
    if (!(error instanceof TorteError)) throw error;
    this.reply(session, { ...result(id), failure: toFailure(error) });
  }

  take(): Output {
    const output = this.next;
    if (output.records.length > 0) output.position++;
    this.next = {
      position: output.position,
      records: [],
      sync: 'whenever',
      commands: [],
      onceSynced: [],
    };
    // A Map that is cleared keeps what it held alive until the next full collection.
    if (this.open.size > 0) this.open = new Map();
    if (this.openOnceSynced.size > 0) this.openOnceSynced = new Map();
    return output;
  }
}
