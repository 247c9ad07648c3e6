// Simulated time, and the processes that live in it. One event runs at a time, and every promise that
// it settles runs before the next, so a seed decides the whole order.

import { crc32 } from 'node:zlib';
import type { Cancel, Clock } from '../../packages/runtime/clock';
import type { Log } from '../../packages/runtime/log';
import { mix, Random } from './random';

export interface Violation {
  check: string;
  message: string;
}

export interface Tracing {
  print(line: string): void;
  /** Also every control message, journal record and transfer. */
  messages: boolean;
}

interface Event {
  atMs: number;
  order: number;
  action?: () => void;
  owner?: Process;
  isTimer: boolean;
}

const START_WALL_MS = 1_800_000_000_000;
const MAX_EVENTS = 2_000_000;
const TURN_MS = 0.02;
/** What the design lets a Master count of each of its own stalls. */
const COUNTED_STALL_MS = 250;
const SETTLED = Promise.resolve();

export class World {
  readonly random: Random;
  /** How often each rare path was reached. */
  readonly paths: Record<string, number> = {};
  nowMs = 0;
  /** How far the wall clock has been set forward. */
  skippedMs = 0;
  events = 0;
  /** Of the time of every event, and of every line of the history. */
  digest = 0;
  violation?: Violation;
  onReach: (path: string) => void = () => undefined;
  /** Called when the run has ended, to free what the collector cannot. */
  readonly onEnd: (() => void)[] = [];
  private readonly heap: Event[] = [];
  private lastOrder = 0;

  constructor(
    seed: number,
    private readonly tracing?: Tracing,
  ) {
    this.random = new Random(seed);
  }

  get wallMs(): number {
    return START_WALL_MS + this.nowMs + this.skippedMs;
  }

  after(delayMs: number, action: () => void, owner?: Process, isTimer = false): Cancel {
    const event: Event = { atMs: this.nowMs + delayMs, order: 0, action, owner, isTimer };
    this.push(event);
    return () => (event.action = undefined);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  reach(path: string): void {
    this.paths[path] = (this.paths[path] ?? 0) + 1;
    this.onReach(path);
  }

  note(who: string, text: string): void {
    this.digest = crc32(text, this.digest);
    this.print(who, text);
  }

  detail(who: string, what: string, value: unknown): void {
    if (this.tracing?.messages) this.print(who, `  ${what} ${JSON.stringify(value, readable)}`);
  }

  /** Ends the run after this event. It does not throw, since the code under test might catch that. */
  fail(check: string, message: string): void {
    if (this.violation) return;
    this.violation = { check, message };
    this.print('VIOLATION', `${check}: ${message}`);
  }

  crash(error: unknown): void {
    this.fail('no crash', error instanceof Error ? (error.stack ?? error.message) : String(error));
  }

  /** Runs events until the story has ended or a check has failed. */
  run(story: () => Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      let ended = false;
      // A tick that is asked for in a microtask runs only once no microtask is left.
      const drain = (): void => process.nextTick(step);
      const step = (): void => {
        if (ended || this.violation) {
          for (const free of this.onEnd.splice(0)) free();
          return resolve();
        }
        this.runNext();
        void SETTLED.then(drain);
      };
      story().then(
        () => (ended = true),
        (error: unknown) => this.crash(error),
      );
      void SETTLED.then(drain);
    });
  }

  push(event: Event): void {
    const { heap } = this;
    event.order = ++this.lastOrder;
    let at = heap.length;
    for (; at > 0 && isBefore(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1)
      heap[at] = heap[(at - 1) >> 1];
    heap[at] = event;
  }

  private pop(): Event | undefined {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return last;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
  }

  private runNext(): void {
    for (let event = this.pop(); event; event = this.pop()) {
      const { action, owner } = event;
      if (!action || owner?.alive === false) continue;
      if (owner?.frozen) {
        owner.overdue.push(event);
        continue;
      }
      this.nowMs = event.atMs;
      this.digest = mix(this.digest ^ (event.atMs * 1000));
      if (++this.events > MAX_EVENTS) return this.fail('progress', 'the cluster spins');
      try {
        action();
      } catch (error) {
        this.crash(error);
      }
      return;
    }
    this.fail('progress', 'nothing is left to happen');
  }

  private print(who: string, text: string): void {
    this.tracing?.print(`${this.nowMs.toFixed(2).padStart(9)} ${who.padEnd(9)} ${text}`);
  }
}

/** One life of a program. Its name outlasts it, and is what a partition goes by. */
export class Process implements Clock {
  alive = true;
  frozen = false;
  overdue: Event[] = [];
  /** For those who are connected to it. They are not told if its machine dies with it. */
  readonly onExit = new Set<(silently: boolean) => void>();
  readonly log: Log;
  private stalledMs = 0;

  constructor(
    readonly world: World,
    readonly name: string,
    readonly host = name,
  ) {
    const write = (fields: object, message: string): void => {
      if (!this.alive) return;
      world.reach(`log: ${message.replace(/\d+/g, 'N')}`);
      world.note(name, `${message} ${JSON.stringify(fields)}`);
    };
    this.log = { debug: write, info: write, warn: write, error: write };
  }

  /** The most time that it may hold against others. */
  get awakeMs(): number {
    return this.world.nowMs - this.stalledMs;
  }

  nowMs(): number {
    return this.world.nowMs;
  }

  after(delayMs: number, action: () => void): Cancel {
    return this.world.after(Math.max(1, delayMs), action, this, true);
  }

  soon(action: () => void): void {
    this.world.after(TURN_MS, action, this);
  }

  /** For I/O, which unlike a timer may take less than a millisecond. */
  wake(delayMs: number, action: () => void): Cancel {
    return this.world.after(delayMs, action, this);
  }

  freeze(durationMs: number): void {
    const { world } = this;
    if (this.frozen) return;
    this.frozen = true;
    this.stalledMs += Math.max(0, durationMs - COUNTED_STALL_MS);
    world.after(durationMs, () => {
      this.frozen = false;
      if (this.alive) world.note(this.name, 'thaws');
      // It may see its sockets before its timers, or after them.
      const sign = world.random.pick([-1, 0, 1]);
      const overdue = this.overdue.splice(0);
      overdue.sort((a, b) => sign * (Number(a.isTimer) - Number(b.isTimer)));
      for (const event of overdue) world.push(Object.assign(event, { atMs: world.nowMs }));
    });
  }

  exit(silently = false): void {
    if (!this.alive) return;
    this.alive = false;
    for (const tell of this.onExit) tell(silently);
  }
}

function isBefore(a: Event, b: Event): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

/** Leaves out what is empty, and shows bytes as text or by their length. */
function readable(_name: string, value: unknown): unknown {
  const { type, data } = (value ?? {}) as { type?: string; data?: number[] };
  if (type !== 'Buffer' || !data)
    return value && JSON.stringify(value) !== '[]' ? value : undefined;
  const text = String.fromCharCode(...data);
  return /^[ -~]*$/.test(text) ? text || undefined : `(${data.length} bytes)`;
}
