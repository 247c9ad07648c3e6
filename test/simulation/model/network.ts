// The network. A stream keeps its order and loses only its tail. A call may be lost, repeated, or carried
// out long after its caller has given up. What a partition holds up arrives when it heals.

import { TorteError, UnreachableError } from '../../../packages/runtime/errors';
import type { Shape } from '../shape';
import type { Process, World } from '../world';
import { BrokenPaths } from './broken-paths';

export interface CallOptions {
  timeoutMs: number;
  /** The request is of a kind that is worth holding back for seconds. */
  lingers?: boolean;
  /** Nothing on the way would send it twice. */
  once?: boolean;
}

const LATEST_MS = 5000;
const CALL_BYTES = 1000;

export class Network {
  stormy = false;
  /** Of the streams that are open. */
  readonly resets = new Set<() => void>();
  readonly paths: BrokenPaths;
  private readonly cutUntilMs = new Map<string, number>();

  constructor(
    private readonly world: World,
    private readonly shape: Shape,
  ) {
    this.paths = new BrokenPaths(world);
  }

  suffers(noise: keyof Shape['noise']): boolean {
    return this.stormy && this.world.random.chance(this.shape.noise[noise]);
  }

  delayMs(late = this.suffers('late')): number {
    const { random } = this.world;
    if (late) return random.spread(50, LATEST_MS);
    return this.suffers('slow') ? random.spread(1, 50) : random.between(0.05, this.shape.latencyMs);
  }

  /** In one direction. */
  cut(from: string, to: string, durationMs: number): void {
    this.cutUntilMs.set(`${from}>${to}`, this.world.nowMs + durationMs);
  }

  /** Bytes that have left still arrive if their sender dies. */
  send(from: Process, to: Process, arrive: () => void, delayMs = this.delayMs()): void {
    if (from.alive) to.wake(this.heldMs(from, to) + delayMs, arrive);
  }

  /** Gives a way to send in order. */
  pipe(from: Process, to: Process): (arrive: () => void) => void {
    const queue: (() => void)[] = [];
    let lastMs = 0;
    return (arrive) => {
      const { nowMs } = this.world;
      lastMs = Math.max(lastMs, nowMs + this.heldMs(from, to) + this.delayMs());
      queue.push(arrive);
      to.wake(lastMs - nowMs, () => queue.shift()?.());
    };
  }

  call<T>(
    from: Process,
    to: Process | undefined,
    { timeoutMs, lingers, once }: CallOptions,
    serve: () => T | Promise<T>,
  ): Promise<T> {
    const { world } = this;
    return new Promise((resolve, reject) => {
      const settle = (outcome: () => void): void => {
        cancelTimer();
        to?.onExit.delete(exited);
        outcome();
      };
      const giveUp = (): void => settle(() => reject(unreachable(to?.name ?? 'the peer')));
      const breakOff = (): void => void from.wake(world.random.spread(1, 2000), giveUp);
      const exited = (silently: boolean): void =>
        silently ? breakOff() : void from.wake(1, giveUp);
      const cancelTimer = from.after(timeoutMs, giveUp);
      if (!to?.alive) return exited(false);
      const broken = this.paths.ofCall(from.name, to.name);
      if (broken?.mode === 'refused') return exited(false);
      const [outward, back] = broken?.onReturn ? [undefined, broken] : [broken, undefined];
      to.onExit.add(exited);
      const answer = (outcome: () => void): void => {
        const heard = (): void => this.paths.pass(back, CALL_BYTES, from, () => settle(outcome));
        if (!this.suffers('drop')) return this.send(to, from, heard);
        world.reach('an answer was lost');
        breakOff();
      };
      const arrive = async (reply: typeof answer): Promise<void> => {
        try {
          const value = await serve();
          reply(() => resolve(value));
        } catch (error) {
          if (error instanceof TorteError) reply(() => reject(error));
          else world.crash(error);
        }
      };
      if (this.suffers('drop')) return breakOff();
      const late = lingers && this.suffers('lateRequest');
      if (late && world.random.chance(0.7)) breakOff();
      const sent = (): void => this.paths.pass(outward, CALL_BYTES, to, () => void arrive(answer));
      this.send(from, to, sent, this.delayMs(late));
      if (once || !this.suffers('repeat')) return;
      world.reach('a call was repeated');
      this.send(from, to, () => void arrive(() => undefined), this.delayMs(true));
    });
  }

  private heldMs(from: Process, to: Process): number {
    if (this.cutUntilMs.size === 0) return 0;
    return Math.max(0, (this.cutUntilMs.get(`${from.name}>${to.name}`) ?? 0) - this.world.nowMs);
  }
}

export function unreachable(peer: string): TorteError {
  return new UnreachableError('UNAVAILABLE', `${peer} does not answer`);
}
