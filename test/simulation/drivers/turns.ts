// The core orders a streamed put from its commit, and the history from its beginning. So the
// application holds back its later calls on that key, and its syncs, until the commit has started.

/** Calls `passed` once later calls may start. */
type Begin = (passed: () => void) => void;

interface Turn {
  /** With none, it is a sync. */
  keys: string[];
  begin?: Begin;
}

export class Turns {
  private readonly waiting: Turn[] = [];

  take(keys: string[], begin: Begin): void {
    this.waiting.push({ keys, begin });
    this.advance();
  }

  private advance(): void {
    const { waiting } = this;
    const isFree = ({ keys, begin }: Turn, at: number): boolean =>
      begin !== undefined &&
      waiting
        .slice(0, at)
        .every((earlier) => keys.length > 0 && !earlier.keys.some((key) => keys.includes(key)));
    for (let turn = waiting.find(isFree); turn; turn = waiting.find(isFree)) this.begin(turn);
  }

  private begin(turn: Turn): void {
    const { waiting } = this;
    const { begin } = turn;
    turn.begin = undefined;
    begin?.(() => {
      if (waiting.includes(turn)) waiting.splice(waiting.indexOf(turn), 1);
      this.advance();
    });
  }
}
