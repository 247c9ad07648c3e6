// A progress bar for the bytes of a transfer, drawn on the status line.
import { formatSize } from '../../runtime/sizes';
import { StatusLine } from './status-line';

const BAR_CELLS = 24;

export class ProgressBar {
  /** Unknown for a pipe. */
  totalBytes?: number;
  doneBytes = 0;
  private readonly line: StatusLine;

  constructor(shown: boolean | 'also in logs' = true) {
    const describe = (elapsedMs: number) =>
      formatProgress(this.doneBytes, this.totalBytes, elapsedMs);
    this.line =
      shown === 'also in logs' ? StatusLine.alsoInLogs(describe) : new StatusLine(describe, shown);
  }

  static alsoInLogs(): ProgressBar {
    return new ProgressBar('also in logs');
  }

  async *count(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.doneBytes += chunk.length;
      yield chunk;
    }
  }

  close(): void {
    this.line.close();
  }
}

function formatProgress(done: number, total: number | undefined, elapsedMs: number): string {
  const bytesPerSecond = (done * 1000) / elapsedMs;
  const rate = `${formatSize(bytesPerSecond)}/s`;
  if (!total || done > total) return `${formatSize(done)}  ${rate}`;
  const bar = '#'.repeat(Math.floor((done / total) * BAR_CELLS)).padEnd(BAR_CELLS, '-');
  const percent = String(Math.floor((done / total) * 100)).padStart(3);
  const left = done > 0 ? `  ${Math.ceil((total - done) / bytesPerSecond)}s left` : '';
  return `[${bar}] ${percent}%  ${formatSize(done)} of ${formatSize(total)}  ${rate}${left}`;
}
