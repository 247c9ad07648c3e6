// The Clock interface, its real implementation, and waits built on it.

export type Cancel = () => void;

/** Time as task and session logic sees it, so that it can also run on a simulated clock. */
export interface Clock {
  /** Monotonic. */
  nowMs(): number;
  after(delayMs: number, action: () => void): Cancel;
  /** Runs once the present turn of the event loop has handled its I/O. */
  soon(action: () => void): void;
}

export const systemClock: Clock = {
  nowMs: () => performance.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
  soon: (action) => void setImmediate(action),
};

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

export function endOfTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.soon(resolve));
}
