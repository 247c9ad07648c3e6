// Where a put's bytes come from: a file, a device or a pipe, read in bounded memory.
import { createReadStream, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { isatty, ReadStream } from 'node:tty';
import { TorteError } from '../../runtime/errors';
import { MiB } from '../../runtime/sizes';
import { systemReason } from '../process/failure';
import { showName } from '../terminal/text';

const READ_BYTES = 4 * MiB;

export interface Input {
  chunks: AsyncIterable<Uint8Array>;
  /** Known only for a regular file. */
  sizeBytes?: number;
  isTerminal: boolean;
}

export function openInput(file: string): Input {
  const isStdin = file === '-' || file === '/dev/stdin';
  const unreadable = (reason: string) =>
    new TorteError(
      'INVALID',
      `cannot read ${isStdin ? 'standard input' : showName(file)}: ${reason}`,
    );

  let fd = 0;
  try {
    if (!isStdin) fd = openSync(file, 'r');
  } catch (error) {
    throw unreadable(systemReason(error));
  }
  const stats = fstatSync(fd);
  if (stats.isDirectory()) throw unreadable('it is a directory; pipe it through tar to store it');

  // A read that waits in the thread pool cannot be abandoned, so whatever may wait is polled.
  function open(): Readable {
    if (isatty(fd)) return new ReadStream(fd);
    if (stats.isFIFO() || stats.isSocket()) return new Socket({ fd, writable: false });
    return createReadStream('', { fd, highWaterMark: READ_BYTES });
  }
  async function* read(): AsyncGenerator<Uint8Array> {
    try {
      yield* open();
    } catch (error) {
      throw unreadable(systemReason(error));
    }
  }
  const sizeBytes = stats.isFile() ? stats.size : undefined;
  return { chunks: read(), sizeBytes, isTerminal: isatty(fd) };
}
