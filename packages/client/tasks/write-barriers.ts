// Holds a task back until the writes that were submitted before it have ended. Later ones do not
// delay it.

import { Fifo } from '../../runtime/fifo';

/** The writes between one barrier and the next. */
export interface Epoch<T> {
  unfinishedWrites: number;
  barrier?: T;
}

export class WriteBarriers<T> {
  private readonly closed = new Fifo<Epoch<T>>();
  private open: Epoch<T> = { unfinishedWrites: 0 };

  constructor(private readonly ready: (task: T) => void) {}

  beginWrite(): Epoch<T> {
    this.open.unfinishedWrites++;
    return this.open;
  }

  endWrite(epoch: Epoch<T>): void {
    epoch.unfinishedWrites--;
    this.advance();
  }

  enter(task: T): void {
    this.open.barrier = task;
    this.closed.push(this.open);
    this.open = { unfinishedWrites: 0 };
    this.advance();
  }

  private advance(): void {
    for (let epoch = this.closed.first; epoch?.unfinishedWrites === 0; epoch = this.closed.first) {
      this.closed.shift();
      if (epoch.barrier) this.ready(epoch.barrier);
    }
  }
}
