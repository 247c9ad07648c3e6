// Cancellation of a task and of the waits within it.

import type { TorteError } from '../../runtime/errors';

type Interrupt = (reason: TorteError) => void;

/** Work that can be told to stop. Like an AbortController, at a small part of the cost. */
export class Scope {
  reason?: TorteError;
  /** The last failure that the work tried to get past, for a timeout's message. */
  setback?: TorteError;
  /** Called when the Master says that a long operation is getting on. */
  onProgress?: () => void;
  /** Most work waits for one thing at a time, and so needs no list. */
  private interrupt?: Interrupt;
  private laterInterrupts?: Interrupt[];

  stop(reason: TorteError): void {
    if (this.reason) return;
    this.reason = reason;
    const interrupts = [this.interrupt, ...(this.laterInterrupts ?? [])];
    this.interrupt = this.laterInterrupts = undefined;
    for (const interrupt of interrupts) interrupt?.(reason);
  }

  throwIfStopped(): void {
    if (this.reason) throw this.reason;
  }

  watch(interrupt: Interrupt): void {
    if (this.interrupt) (this.laterInterrupts ??= []).push(interrupt);
    else this.interrupt = interrupt;
  }

  unwatch(interrupt: Interrupt): void {
    if (this.interrupt === interrupt) {
      this.interrupt = this.laterInterrupts?.shift();
      return;
    }
    const at = this.laterInterrupts?.indexOf(interrupt) ?? -1;
    if (at >= 0) this.laterInterrupts?.splice(at, 1);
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
