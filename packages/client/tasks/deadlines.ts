// Task timeouts, with one timer for all the tasks that have the same timeout. They fall due in the
// order in which they came, so they form a list, and the timer need only look at its head.

import type { Cancel, Clock } from '../../runtime/clock';

export interface Deadline<T> {
  readonly dueMs: number;
  /** None once it has left the list. */
  item: T | undefined;
  earlier: Deadline<T> | undefined;
  later: Deadline<T> | undefined;
}

export class Deadlines<T> {
  private first?: Deadline<T>;
  private last?: Deadline<T>;
  private cancelTimer?: Cancel;

  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
    private readonly expired: (item: T) => void,
  ) {}

  add(item: T, nowMs: number): Deadline<T> {
    const dueMs = nowMs + this.timeoutMs;
    const deadline: Deadline<T> = { dueMs, item, earlier: this.last, later: undefined };
    if (this.last) this.last.later = deadline;
    else this.first = deadline;
    this.last = deadline;
    if (!this.cancelTimer) this.wakeAfter(this.timeoutMs);
    return deadline;
  }

  remove(deadline: Deadline<T>): void {
    const { item, earlier, later } = deadline;
    if (item === undefined) return;
    if (earlier) earlier.later = later;
    else this.first = later;
    if (later) later.earlier = earlier;
    else this.last = earlier;
    deadline.item = deadline.earlier = deadline.later = undefined;
  }

  /** The timer outlasts an empty list, so that one task after another does not set one each. */
  stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  private wakeAfter(delayMs: number): void {
    this.cancelTimer = this.clock.after(delayMs, () => this.expire());
  }

  private expire(): void {
    const nowMs = this.clock.nowMs();
    while (this.first?.item !== undefined && this.first.dueMs <= nowMs) {
      const { item } = this.first;
      this.remove(this.first);
      this.expired(item);
    }
    this.cancelTimer = undefined;
    if (this.first) this.wakeAfter(Math.ceil(this.first.dueMs - nowMs));
  }
}
