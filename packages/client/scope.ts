import type { TorteError } from '../protocol/errors';

/** Work that can be told to stop. Like an AbortController, at a small part of the cost. */
export class Scope {
  reason?: TorteError;
  /** The last failure that the work tried to get past, for a timeout's message. */
  setback?: TorteError;
  /** Called when the Master says that a long operation is getting on. */
  onProgress?: () => void;
  private interrupts: ((reason: TorteError) => void)[] = [];

  stop(reason: TorteError): void {
    if (this.reason) return;
    this.reason = reason;
    for (const interrupt of this.interrupts.splice(0)) interrupt(reason);
  }

  throwIfStopped(): void {
    if (this.reason) throw this.reason;
  }

  watch(interrupt: (reason: TorteError) => void): void {
    this.interrupts.push(interrupt);
  }

  unwatch(interrupt: (reason: TorteError) => void): void {
    const at = this.interrupts.indexOf(interrupt);
    if (at >= 0) this.interrupts.splice(at, 1);
  }

  /** Waits for a callback, or rejects at once when stopped. `begin` returns what undoes it. */
  wait<T>(begin: (done: (value: T) => void) => () => void): Promise<T> {
    if (this.reason) return Promise.reject(this.reason);
    return new Promise((resolve, reject) => {
      const interrupt = (reason: TorteError): void => {
        undo();
        reject(reason);
      };
      this.watch(interrupt);
      const undo = begin((value) => {
        this.unwatch(interrupt);
        resolve(value);
      });
    });
  }

  /** Waits for a promise, which runs on unheeded if this is stopped. */
  async race<T>(promise: Promise<T>): Promise<T> {
    promise.catch(() => undefined);
    await this.wait<void>((done) => {
      promise.then(
        () => done(),
        () => done(),
      );
      return () => undefined;
    });
    return promise;
  }
}
