// Where a get's bytes go. A regular file is replaced whole or not at all: the bytes go to a
// temporary file beside it, which is renamed once it is complete. Anything else (a device, a FIFO,
// an inherited descriptor) is written in place, since renaming over it would destroy it.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { errnoOf, TorteError } from '../../runtime/errors';
import { MiB } from '../../runtime/sizes';
import { systemReason } from '../process/failure';
import { showName } from '../terminal/text';

const DESCRIPTOR = /^\/(dev\/(stderr|fd\/\d+)|proc\/self\/fd\/\d+)$/;
const STREAM_OPTIONS = { highWaterMark: 4 * MiB };

type Chunks = AsyncIterable<Uint8Array>;

export const isStdout = (file: string) => ['-', '/dev/stdout', '/dev/fd/1'].includes(file);

export async function writeOutput(
  file: string,
  chunks: Chunks,
  signal: AbortSignal,
): Promise<void> {
  const unwritable = (reason: string) => {
    const name = isStdout(file) ? 'standard output' : showName(file);
    return new TorteError('INVALID', `cannot write to ${name}: ${reason}`);
  };
  try {
    if (isStdout(file)) return await writeStdout(chunks, signal);
    const existing = fs.statSync(file, { throwIfNoEntry: false });
    if (existing?.isDirectory() || file === '' || file.endsWith('/')) {
      throw unwritable('name a file, not a directory');
    }
    if (DESCRIPTOR.test(file) || (existing && !existing.isFile())) {
      const flags = existing?.isFile() ? 'a' : 'w';
      await pipeline(chunks, fs.createWriteStream(file, { ...STREAM_OPTIONS, flags }), { signal });
    } else {
      await replace(followLinks(file), existing, chunks, signal);
    }
  } catch (error) {
    const isSystemError = (error as NodeJS.ErrnoException).syscall !== undefined;
    throw isSystemError && errnoOf(error) !== 'EPIPE' ? unwritable(systemReason(error)) : error;
  }
}

function writeStdout(chunks: Chunks, signal: AbortSignal): Promise<void> {
  // Ending a socket would shut it down for the script that runs this command, too.
  if (!fs.fstatSync(1).isFile()) return pipeline(chunks, process.stdout, { signal, end: false });
  // On a file, process.stdout blocks the event loop and overlooks a short write.
  const file = fs.createWriteStream('', { ...STREAM_OPTIONS, fd: 1, autoClose: false });
  return pipeline(chunks, file, { signal });
}

/** The file that a write to `file` would reach, which need not exist yet. */
function followLinks(file: string): string {
  if (!fs.lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink()) return file;
  return followLinks(resolve(fs.realpathSync.native(dirname(file)), fs.readlinkSync(file)));
}

async function replace(
  file: string,
  existing: fs.Stats | undefined,
  chunks: Chunks,
  signal: AbortSignal,
): Promise<void> {
  signal.throwIfAborted();
  if (existing) fs.accessSync(file, fs.constants.W_OK);
  const dir = fs.realpathSync.native(dirname(file));
  const temporary = join(dir, `.torte-${randomBytes(6).toString('hex')}.tmp`);
  const fd = fs.openSync(temporary, 'wx', existing ? 0o600 : 0o666);
  // Removed in the signal's own turn, as a second signal ends the process without waiting.
  const discard = () => fs.rmSync(temporary, { force: true });
  signal.addEventListener('abort', discard);
  try {
    await pipeline(chunks, fs.createWriteStream('', { ...STREAM_OPTIONS, fd }), { signal });
    if (existing) {
      if (process.getuid?.() === 0) fs.chownSync(temporary, existing.uid, existing.gid);
      fs.chmodSync(temporary, existing.mode & 0o777);
    }
    fs.renameSync(temporary, file);
  } finally {
    signal.removeEventListener('abort', discard);
    discard();
  }
}
