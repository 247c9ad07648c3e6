// One attempt of a flush worker, taken a step at a time, and the scenario that flush stories share.

import { type TorteErrorCode } from '../../../../packages/runtime/errors';
import { failure } from '../../../../packages/protocol/failures';
import { FlushMode, NO_BYTES, type FlushAttempt } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import type { CoreSettings } from '../state/settings';
import type { FakeClient } from './fake-client';
import type { FakeProvider } from './fake-provider';
import { Scenario } from './scenario';

export const EAGER = { flush: FlushMode.FLUSH_MODE_EAGER };
export const LAZY = { flush: FlushMode.FLUSH_MODE_LAZY };
export const NONE = { flush: FlushMode.FLUSH_MODE_UNSPECIFIED };

export class FakeFlush {
  readonly token: string;

  constructor(
    private readonly scenario: Scenario,
    private readonly worker: FakeProvider,
    private readonly key: string,
    private readonly pinId: number,
    readonly attempt: FlushAttempt,
  ) {
    this.token = `token ${attempt.id}`;
  }

  /** A removal is irrevocable, as on S3. */
  prepare(): this {
    const { id: attempt, upload } = this.attempt;
    const key = Buffer.from(this.key);
    this.worker.ask({ prepareFlush: { key, attempt, token: this.token, irrevocable: !upload } });
    return this;
  }

  perform(): this {
    const { backing } = this.scenario;
    if (this.attempt.upload) backing.write(this.key, this.attempt.upload);
    else backing.objects.delete(this.key);
    return this;
  }

  end(code?: TorteErrorCode, unanswered = false): void {
    const outcome = { failure: code && failure(code, 'the store said no'), unanswered };
    this.worker.ask({
      endFlush: { key: Buffer.from(this.key), attempt: this.attempt.id, ...outcome },
    });
    this.worker.release({ id: this.pinId });
  }

  land(): void {
    this.prepare().perform().end();
  }
}

/** `holder` has all the DRAM. `worker` has only staging memory. */
export class FlushScenario extends Scenario {
  readonly holder: FakeProvider;
  readonly worker: FakeProvider;
  readonly user: FakeClient;

  constructor(settings: Partial<CoreSettings> = {}, dramBytes = 64 * MiB) {
    super({ backingUrl: 's3://bucket', ...settings });
    this.holder = this.provider('holder', { dramBytes });
    this.worker = this.provider('worker', { dramBytes: 0, stagingBytes: 16 * MiB });
    this.user = this.client();
  }

  tryFlush(key: string, worker = this.worker): FakeFlush | undefined {
    const { id, flush } = worker.ask({ beginFlush: { key: Buffer.from(key) } });
    return flush && new FakeFlush(this, worker, key, id, flush);
  }

  beginFlush(key: string, worker = this.worker): FakeFlush {
    const flush = this.tryFlush(key, worker);
    if (!flush) throw new Error(`there is nothing to flush for ${key}`);
    return flush;
  }

  /** Works off the queue, and gives the keys that there was something to do for. */
  runQueue(): string[] {
    const done: string[] = [];
    for (let job = this.queue.shift(); job; job = this.queue.shift()) {
      const flush = this.tryFlush(job.key);
      flush?.land();
      if (flush) done.push(job.key);
    }
    return done;
  }

  putFlushed(key: string, bytes = MiB, dramReplicas = 1): number {
    const version = this.user.put(key, bytes, { ...EAGER, dramReplicas });
    this.runQueue();
    return version;
  }

  /** A new Master, which everybody has found. */
  changeMaster(): void {
    this.failOver();
    for (const member of [this.holder, this.worker, this.user]) member.connect();
  }

  /** Deletes every key, and gives what is left that should not be. */
  leftovers(): object {
    let cursor = NO_BYTES;
    do {
      const page = this.listPage(cursor);
      for (const key of page.keys) this.user.del(key);
      cursor = page.cursor;
    } while (cursor.length > 0);
    this.pass(11_000);
    this.runQueue();
    const { objects, dirty, flushesFailing } = this.stats();
    const owned = [...this.backing.objects.values()].filter(({ version }) => version > 0).length;
    const all = {
      objects,
      dirty,
      flushesFailing,
      owned,
      used: this.usedBytes(),
      limbo: this.hasBlocksInLimbo,
    };
    return Object.fromEntries(Object.entries(all).filter(([, value]) => value));
  }
}
