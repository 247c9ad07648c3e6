// The backing store. A request may take effect long after its worker has given up. On some seeds it is
// like S3, where a DELETE cannot be called back. It checks that it only moves forward.

import {
  UnansweredError,
  type BackingStore,
  type Removal,
  type Upload,
} from '../../../packages/backing/backing-store';
import { unlessAborted } from '../../../packages/backing/deadline';
import { TorteError, TransientError } from '../../../packages/runtime/errors';
import type { BackingObject } from '../../../packages/protocol/messages';
import { KiB } from '../../../packages/runtime/sizes';
import { isClean } from '../../../services/master/core/state/backing-state';
import type { Custody } from '../checks/custody';
import { Process, type World } from '../world';
import type { BackingContents } from './backing-contents';
import { fill, SPAN_BYTES, tagOf, tagsIn, type Memory } from './memory';
import type { Network } from './network';

type Call = <T>(signal: AbortSignal | undefined, serve: () => T, lingers?: boolean) => Promise<T>;

const PART_BYTES = 256 * KiB;
const TIMEOUT_MS = 3000;
const SIGNATURE_MS = 15 * 60_000;
const FORWARD = '7: the backing store only moves forward';

export class SimulatedBacking {
  readonly process: Process;
  private readonly openTokens = new Set<string>();
  private readonly likeS3: boolean;
  private lastToken = 0;

  constructor(
    private readonly world: World,
    private readonly network: Network,
    private readonly memory: Memory,
    private readonly contents: BackingContents,
    private readonly custody: Custody,
  ) {
    this.process = new Process(world, 'backing');
    this.likeS3 = world.random.chance(0.6);
  }

  /** The journal has stopped naming this token, so no later attempt will revoke it. */
  forgotten(token: string): void {
    if (this.openTokens.has(token))
      this.world.fail(FORWARD, `${token} can still take effect, and nobody will revoke it`);
  }

  connect(from: Process): BackingStore {
    const { network, memory } = this;
    const { objects } = this.contents;
    const call: Call = async (signal, serve, lingers) => {
      signal?.throwIfAborted();
      const answer = network.call(
        from,
        this.process,
        { timeoutMs: TIMEOUT_MS, lingers, once: true },
        serve,
      );
      return signal ? unlessAborted(answer, signal) : answer;
    };
    return {
      identity: (_create, signal) => call(signal, () => 'simulated'),
      head: (key, signal) => call(signal, () => objects.get(String(key))?.object),
      async *read(key, tag, start, length, signal) {
        const tags = await call(signal, () => {
          const found = objects.get(String(key));
          if (found?.object.tag === tag) return found.tags;
          throw new TorteError(found ? 'CONFLICT' : 'NOT_FOUND', 'the backing object has changed');
        });
        from.world.reach('an object was loaded from the backing store');
        yield fill(memory.allocate(length), (at) => tags[(start + at) / SPAN_BYTES]);
      },
      async *list(signal) {
        yield await call(signal, () => [...objects.values()].map(({ object }) => object));
      },
      beginUpload: (object, signal) => call(signal, () => this.upload(call, object)),
      beginRemoval: (key, signal) => call(signal, () => this.removal(call, String(key))),
      revoke: (_key, token, signal) => call(signal, () => void this.openTokens.delete(token)),
      sweep: (olderThanMs, signal) =>
        call(signal, () => void (olderThanMs || this.openTokens.clear())),
      close: () => undefined,
    };
  }

  private newToken(): string {
    const token = `token${++this.lastToken}`;
    this.openTokens.add(token);
    this.world.reach('a change to the backing store was begun');
    return token;
  }

  private useToken(token: string): void {
    if (this.openTokens.delete(token)) return;
    this.world.reach('a revoked change reached the backing store');
    throw new TransientError('UNAVAILABLE', 'the change has been revoked');
  }

  private upload(call: Call, object: BackingObject): Upload {
    const { world, custody } = this;
    const { version, size } = object;
    const [key, token] = [String(object.key), this.newToken()];
    const parts: number[][] = [];
    const complete = (): void => {
      this.useToken(token);
      const tags = parts.flat();
      const what = `version ${version} of ${key}`;
      world.note('backing', `has ${what}`);
      const put = custody.putAt(key, version);
      const whole = put?.size === size && tags.length === Math.ceil(size / SPAN_BYTES);
      if (!whole || tags.some((tag, at) => tag !== tagOf(put.id, at * SPAN_BYTES)))
        world.fail('5: never wrong bytes', `${what} was flushed as ${tags.join()}`);
      if (version < (this.contents.highest.get(key) ?? 0))
        world.fail(FORWARD, `${what} landed after ${this.contents.highest.get(key)}`);
      if (!custody.current(key)?.mayBeInBacking)
        world.fail(FORWARD, `${what} landed after its removal`);
      this.contents.highest.set(key, version);
      this.contents.objects.set(key, { object: { ...object, tag: token }, tags });
    };
    return {
      token,
      partBytes: PART_BYTES,
      writePart(index, bytes, signal) {
        const tags = tagsIn(bytes);
        return call(signal, () => void (parts[index] = tags));
      },
      complete: (signal) => call(signal, complete, true),
    };
  }

  private removal(call: Call, key: string): Removal {
    const { world } = this;
    const [token, meant, begunMs] = [
      this.newToken(),
      this.contents.highest.get(key) ?? 0,
      world.wallMs,
    ];
    if (this.likeS3) this.openTokens.delete(token);
    const remove = (): void => {
      if (!this.likeS3) this.useToken(token);
      else if (world.wallMs - begunMs > SIGNATURE_MS)
        throw new TorteError('DENIED', 'it is too late');
      world.note('backing', `removes ${key}`);
      if (this.contents.versionOf(key) > meant) {
        const object = this.custody.current(key);
        if (object?.version === this.contents.versionOf(key) && isClean(object))
          world.fail(FORWARD, `a delayed DELETE took ${key}, which the Master holds to be clean`);
        if (this.likeS3) world.reach('a delayed DELETE removed a newer version');
        else world.fail(FORWARD, `a removal of version ${meant} of ${key} took a newer one`);
      }
      this.contents.objects.delete(key);
    };
    return {
      token,
      irrevocable: this.likeS3,
      perform: (signal) =>
        call(signal, remove, true).catch((error: TorteError) => {
          if (!this.likeS3 || error.code === 'DENIED') throw error;
          throw new UnansweredError('UNAVAILABLE', 'a DELETE may yet land');
        }),
    };
  }
}
