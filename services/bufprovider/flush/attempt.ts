// One attempt to bring a key in the backing store to what the Master asks. It changes the store only
// after the Master has journaled the token with which a later attempt can make that change harmless.

import { UnansweredError, type Upload } from '../../../packages/backing/backing-store';
import {
  asTorteError,
  sharedAbort,
  STORE_CALL_MS,
  unlessAborted,
  withDeadline,
} from '../../../packages/backing/deadline';
import { damageOf, type Engine, type TransferResult } from '../../../packages/engine';
import type { Clock } from '../../../packages/runtime/clock';
import { TorteError, TransientError } from '../../../packages/runtime/errors';
import { fromFailure, toFailure } from '../../../packages/protocol/failures';
import { quoteKey } from '../../../packages/runtime/quoting';
import type { BackingObject, FlushAttempt, Result } from '../../../packages/protocol/messages';
import type { Request } from '../../../packages/protocol/session/operation-log';
import type { Session } from '../../../packages/protocol/session/session';
import type { StoreAccess } from '../observed-store';
import { readFailure } from '../transfers/transfer-failure';
import type { PartBuffers } from './part-buffers';

export interface AttemptParts {
  session: Pick<
    Session,
    'request' | 'withdraw' | 'holds' | 'release' | 'leaseIsCertain' | 'onRenewal'
  >;
  engine: Pick<Engine, 'submit' | 'cancel'>;
  store: StoreAccess;
  clock: Clock;
  buffers: PartBuffers;
  /** Stops the work on the store. */
  stopping: AbortSignal;
  /** Stops the clearing up after it too. */
  abandoning: AbortSignal;
}

const PARTS_AT_ONCE = 8;
const PART_MS = 120_000;
const COMPLETE_MS = 600_000;

/**
 * Resolves with why the attempt failed, which the Master has been told if it could be, or with `declined`
 * if the Master keeps the key for another provider.
 */
export async function flushKey(
  parts: AttemptParts,
  key: Buffer,
): Promise<TorteError | 'declined' | undefined> {
  const { session, stopping, abandoning } = parts;
  let begun: Result | undefined;
  try {
    begun = await ask(session, { beginFlush: { key } }, stopping);
    if (!begun.flush) return undefined;
    const attempt = new Attempt(parts, key, begun, begun.flush);
    const error = await attempt.run().then(() => undefined, asTorteError);
    const failure = error && toFailure(error);
    const unanswered = error instanceof UnansweredError;
    const endFlush = { key, attempt: begun.flush.id, failure, unanswered };
    // The attempt lasts as long as the pin, so the Master must hear of its end first.
    await Promise.all([ask(session, { endFlush }, abandoning), error && attempt.revoke()]);
    return error;
  } catch (thrown) {
    const error = asTorteError(thrown);
    return !begun && error.code === 'CONFLICT' ? 'declined' : error;
  } finally {
    if (begun) session.release(begun.id);
  }
}

async function ask(
  session: AttemptParts['session'],
  request: Request,
  signal: AbortSignal,
): Promise<Result> {
  signal.throwIfAborted();
  let id = 0;
  try {
    const answered = new Promise<Result>((resolve) => (id = session.request(request, resolve)));
    const answer = await unlessAborted(answered, signal);
    if (answer.failure) throw fromFailure(answer.failure);
    return answer;
  } catch (error) {
    session.withdraw(id);
    session.release(id);
    throw error;
  }
}

class Attempt {
  private token?: string;

  constructor(
    private readonly parts: AttemptParts,
    private readonly key: Buffer,
    private readonly begun: Result,
    private readonly order: FlushAttempt,
  ) {}

  async run(): Promise<void> {
    const { key } = this;
    const { store } = this.parts;
    const { id, upload, staleToken, overwriteForeign } = this.order;
    if (staleToken) await this.call((signal) => store.revoke(key, staleToken, signal));
    const found = await this.call((signal) => store.head(key, signal));
    if (found?.version === 0 && !overwriteForeign) {
      if (!upload) return;
      throw new TorteError(
        'DENIED',
        `the backing store has an object for ${quoteKey(key)} that Torte did not write: ` +
          'remove it there, use another key, or start the Master with --overwrite-foreign',
      );
    }
    // An attempt's id comes from the same counter as versions.
    if (found && found.version > (upload?.version ?? id)) {
      throw new TorteError(
        'CONFLICT',
        `the backing store has a newer version of ${quoteKey(key)} (${found.version}): ` +
          'give each cluster a --backing of its own',
      );
    }
    if (!upload) return found && this.remove();
    if (found?.version !== upload.version || found.size !== upload.size) await this.upload(upload);
  }

  /** If this fails, the next attempt or a sweep does it. */
  async revoke(): Promise<void> {
    const { token, key } = this;
    const { store, clock, abandoning } = this.parts;
    if (!token) return;
    const revoke = (signal: AbortSignal) => store.revoke(key, token, signal);
    await withDeadline(clock, STORE_CALL_MS, abandoning, revoke).catch(() => undefined);
  }

  private async remove(): Promise<void> {
    const removal = await this.call((signal) => this.parts.store.beginRemoval(this.key, signal));
    await this.prepare(removal.token, removal.irrevocable);
    await this.confirmHeld();
    await this.call((signal) => removal.perform(signal));
  }

  private async upload(object: BackingObject): Promise<void> {
    const upload = await this.call((signal) => this.parts.store.beginUpload(object, signal));
    await this.prepare(upload.token, false);
    await this.writeParts(upload, object.size);
    await this.confirmHeld();
    await this.call((signal) => upload.complete(signal), COMPLETE_MS);
  }

  private async prepare(token: string, irrevocable: boolean): Promise<void> {
    this.token = token;
    const prepareFlush = { key: this.key, attempt: this.order.id, token, irrevocable };
    await ask(this.parts.session, { prepareFlush }, this.parts.stopping);
  }

  /** Ends only once no part is in flight. */
  private async writeParts(upload: Upload, sizeBytes: number): Promise<void> {
    const { buffers, clock, stopping } = this.parts;
    const count = Math.max(1, Math.ceil(sizeBytes / upload.partBytes));
    const failed = sharedAbort();
    const stop = (): void => failed.abort(stopping.reason);
    const write = (index: number): Promise<void> => {
      const start = index * upload.partBytes;
      return buffers.with(Math.min(upload.partBytes, sizeBytes - start), (buffer) =>
        withDeadline(clock, PART_MS, failed.signal, async (signal) => {
          this.checkHeld();
          if (buffer.length > 0) await this.read(start, buffer, signal);
          await upload.writePart(index, buffer, signal);
        }),
      );
    };
    let next = 0;
    const writeInTurn = async (): Promise<void> => {
      try {
        while (next < count) await write(next++);
      } catch (error) {
        failed.abort(error);
      }
    };
    stopping.throwIfAborted();
    stopping.addEventListener('abort', stop);
    await Promise.all(Array.from({ length: Math.min(count, PARTS_AT_ONCE) }, writeInTurn));
    stopping.removeEventListener('abort', stop);
    failed.signal.throwIfAborted();
  }

  private async read(start: number, buffer: Buffer, signal: AbortSignal): Promise<void> {
    const { engine, session } = this.parts;
    const { plan, checksums, version } = this.begun;
    const { length } = buffer;
    const result = await new Promise<TransferResult>((resolve) => {
      const cancel = (): void => engine.cancel(id);
      const transfer = { opcode: 'READ' as const, plan, start, length, checksums };
      const id = engine.submit({ ...transfer, buffers: [buffer] }, (ended) => {
        signal.removeEventListener('abort', cancel);
        resolve(ended);
      });
      signal.addEventListener('abort', cancel);
    });
    // Without the pin, blocks that fail their checksums may simply have been reused.
    this.checkHeld();
    const damage = damageOf(result.faults);
    if (damage.length > 0)
      session.request({ report: { key: this.key, version, damage } }, () => undefined);
    signal.throwIfAborted();
    if (result.state === 'COMPLETE') return;
    const failure = readFailure(result);
    if (failure.code === 'CORRUPT') await this.confirmHeld();
    throw failure;
  }

  private checkHeld(): void {
    if (this.parts.session.holds(this.begun.id)) return;
    throw new TransientError('UNAVAILABLE', "the worker's lease ended during a flush");
  }

  private async confirmHeld(): Promise<void> {
    const { session, stopping } = this.parts;
    while (!session.leaseIsCertain) {
      await unlessAborted(new Promise<void>((resolve) => session.onRenewal(resolve)), stopping);
    }
    this.checkHeld();
  }

  private call<T>(call: (signal: AbortSignal) => Promise<T>, limitMs = STORE_CALL_MS): Promise<T> {
    return withDeadline(this.parts.clock, limitMs, this.parts.stopping, call);
  }
}
