// The status line: one line on stderr that shows the progress of long work. It appears only at a
// terminal and after a delay, and is erased at the end. An operator's command also writes it to a
// log.

const QUIET_MS = 500;
const REDRAW_MS = 100;
const LOG_MS = 2000;
const ERASE_TO_END = '\x1b[K';

type Describe = (elapsedMs: number) => string;

export class StatusLine {
  private readonly startMs = performance.now();
  private timer?: NodeJS.Timeout;
  private drawn = false;

  constructor(
    private readonly describe: Describe,
    wanted = true,
  ) {
    if (wanted && process.stderr.isTTY) this.timer = setInterval(() => this.draw(), REDRAW_MS);
  }

  /** Where stderr is not a terminal, this one writes a whole line now and then. */
  static alsoInLogs(describe: Describe): StatusLine {
    const line = new StatusLine(describe);
    line.timer ??= setInterval(() => {
      process.stderr.write(`${describe(performance.now() - line.startMs)}\n`);
    }, LOG_MS);
    return line;
  }

  close(): void {
    clearInterval(this.timer);
    if (this.drawn) process.stderr.write(`\r${ERASE_TO_END}`);
  }

  private draw(): void {
    const elapsedMs = performance.now() - this.startMs;
    if (elapsedMs < QUIET_MS) return;
    // A line that wraps cannot be redrawn in place.
    const width = (process.stderr.columns || 80) - 1;
    process.stderr.write(`\r${this.describe(elapsedMs).slice(0, width)}${ERASE_TO_END}`);
    this.drawn = true;
  }
}
