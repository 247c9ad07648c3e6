// A queue of tasks for each key. One client's tasks on one key take effect in the order submitted.
// Reads that follow one another run together; a write runs alone.

import { Fifo } from '../../runtime/fifo';

export interface Turn {
  readonly key: string;
  readonly writes: boolean;
  /** `waiting` until its turn comes, and `over` once it has left. */
  turn: 'waiting' | 'taken' | 'over';
}

interface Line<T> {
  running: number;
  writing: boolean;
  waiting?: Fifo<T>;
}

const DELETIONS_PER_MAP = 256;

export class KeyOrder<T extends Turn> {
  private lines = new Map<string, Line<T>>();
  private deletions = 0;

  constructor(private readonly ready: (task: T) => void) {}

  /** Whether a read of the key would have to wait. */
  isBeingWritten(key: string): boolean {
    const line = this.lines.get(key);
    return line !== undefined && (line.writing || line.waiting?.first !== undefined);
  }

  enter(task: T): void {
    const line = this.lines.get(task.key);
    if (line) {
      (line.waiting ??= new Fifo()).push(task);
      this.advance(task.key, line);
      return;
    }
    this.lines.set(task.key, { running: 1, writing: task.writes, waiting: undefined });
    task.turn = 'taken';
    this.ready(task);
  }

  leave(task: T): void {
    const line = this.lines.get(task.key);
    if (!line || task.turn === 'over') return;
    if (task.turn === 'taken') line.running--;
    task.turn = 'over';
    this.advance(task.key, line);
  }

  private advance(key: string, line: Line<T>): void {
    for (let next = line.waiting?.first; next; next = line.waiting?.first) {
      const waits = next.turn === 'waiting';
      if (waits && line.running > 0 && (line.writing || next.writes)) return;
      // It is out of the line first, since `ready` may end it and so come here again.
      line.waiting?.shift();
      if (!waits) continue;
      line.running++;
      line.writing = next.writes;
      next.turn = 'taken';
      this.ready(next);
    }
    if (line.running === 0 && this.lines.get(key) === line) this.forget(key);
  }

  /** The Map is replaced now and then, for the reason given in id-table.ts. */
  private forget(key: string): void {
    this.lines.delete(key);
    if (++this.deletions < DELETIONS_PER_MAP + 16 * this.lines.size) return;
    this.deletions = 0;
    this.lines = new Map(this.lines);
  }
}
