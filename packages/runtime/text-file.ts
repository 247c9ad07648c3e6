// Reads a small file that a person saved, whatever the editor did to it. No error quotes the file's
// contents, which may be secret.

import { closeSync, openSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { messageOf, TorteError } from './errors';
import { showName } from './quoting';
import { formatSize, MiB } from './sizes';

const MAX_TEXT_FILE_BYTES = MiB;
const CHUNK_BYTES = 8192;

/** Lines end in \n, and there is no byte-order mark. `kind` is such as "token file". */
export function readTextFile(file: string, kind: string): string {
  return decode(readBounded(file, kind), file);
}

/** "no such file or directory", without the call and the raw path that Node adds. */
export function systemReason(error: unknown): string {
  const { errno } = error as NodeJS.ErrnoException;
  return (errno && getSystemErrorMap().get(errno)?.[1]) || messageOf(error);
}

/** The file may be a pipe or a device, whose size is known only by reading. */
function readBounded(file: string, kind: string): Buffer {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    const fd = openSync(file, 'r');
    try {
      while (length <= MAX_TEXT_FILE_BYTES) {
        const chunk = Buffer.alloc(CHUNK_BYTES);
        const read = readSync(fd, chunk, 0, CHUNK_BYTES, null);
        if (read === 0) return Buffer.concat(chunks);
        chunks.push(chunk.subarray(0, read));
        length += read;
      }
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    const reason = systemReason(error);
    throw new TorteError('INVALID', `cannot read the ${kind} ${showName(file)}: ${reason}`);
  }
  const limit = formatSize(MAX_TEXT_FILE_BYTES);
  throw new TorteError('INVALID', `${showName(file)} is over ${limit}, the limit for a ${kind}`);
}

/** UTF-16 shows by its byte-order mark or, as YAML specifies, by a zero in the first character. */
export function encodingOf(bytes: Buffer): string {
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return 'utf-16be';
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return 'utf-16le';
  return 'utf-8';
}

function decode(bytes: Buffer, file: string): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  const bad = text.split('\n').findIndex((line) => /[\ufffd\0]/.test(line));
  if (bad !== -1) {
    const place = `${showName(file)}:${bad + 1}`;
    throw new TorteError('INVALID', `${place}: not UTF-8 or UTF-16: save it as UTF-8`);
  }
  // Files joined with cat keep a mark each.
  return text.replace(/^\ufeff+/gm, '');
}
