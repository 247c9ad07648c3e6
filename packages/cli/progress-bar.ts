// One line on stderr that follows a transfer. It shows only at a terminal, only once the transfer
// has proved long, and leaves nothing behind. An operator's command also writes it to a log.
import { formatSize } from '../protocol/sizes';

const QUIET_MS = 500;
const REDRAW_MS = 100;
const LOG_MS = 2000;
const BAR_CELLS = 24;
const ERASE_TO_END = '\x1b[K';

export class ProgressBar {
  /** Unknown for a pipe. */
  totalBytes?: number;
  doneBytes = 0;
  private readonly startMs = performance.now();
  private timer?: NodeJS.Timeout;
  private drawn = false;

  constructor(wanted = true) {
    if (wanted && process.stderr.isTTY) this.timer = setInterval(() => this.draw(), REDRAW_MS);
  }

  /** Where stderr is not a terminal, this one writes a whole line now and then. */
  static alsoInLogs(): ProgressBar {
    const bar = new ProgressBar();
    bar.timer ??= setInterval(() => {
      const elapsedMs = performance.now() - bar.startMs;
      process.stderr.write(`${formatProgress(bar.doneBytes, bar.totalBytes, elapsedMs)}\n`);
    }, LOG_MS);
    return bar;
  }

  async *count(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.doneBytes += chunk.length;
      yield chunk;
    }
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
    const line = formatProgress(this.doneBytes, this.totalBytes, elapsedMs).slice(0, width);
    process.stderr.write(`\r${line}${ERASE_TO_END}`);
    this.drawn = true;
  }
}

export function formatProgress(done: number, total: number | undefined, elapsedMs: number): string {
  const bytesPerSecond = (done * 1000) / elapsedMs;
  const rate = `${formatSize(bytesPerSecond)}/s`;
  if (!total || done > total) return `${formatSize(done)}  ${rate}`;
  const bar = '#'.repeat(Math.floor((done / total) * BAR_CELLS)).padEnd(BAR_CELLS, '-');
  const percent = String(Math.floor((done / total) * 100)).padStart(3);
  const left = done > 0 ? `  ${Math.ceil((total - done) / bytesPerSecond)}s left` : '';
  return `[${bar}] ${percent}%  ${formatSize(done)} of ${formatSize(total)}  ${rate}${left}`;
}
