// A process of another store. The kernel ends it if the benchmark is killed outright.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { TorteError } from '../../packages/runtime/errors';
import type { Defer } from './measured-store';

const KEPT_STDERR_CHARS = 1000;
const ANSWER_MS = 60_000;

export interface PeerProcess {
  write(line: string): void;
  /** The next line of its output. One that takes too long ends the process. */
  read(limitMs?: number): Promise<string>;
}

export function startPeer(
  command: string[],
  defer: Defer,
  signal: AbortSignal,
  env = process.env,
): PeerProcess {
  const child = spawn('setpriv', ['--pdeathsig', 'KILL', ...command], { env, detached: true });
  let stderr = '';
  const note = (text: unknown) => (stderr = `${stderr}${String(text)}`.slice(-KEPT_STDERR_CHARS));
  child.stderr.on('data', note);
  child.on('error', note);
  child.stdin.on('error', note);
  const closed = once(child, 'close').catch(note);
  const kill = () => child.kill('SIGKILL');
  signal.addEventListener('abort', kill);
  defer(() => kill() && closed);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    write: (line) => child.stdin.write(`${line}\n`),
    async read(limitMs = ANSWER_MS) {
      const giveUp = () => {
        note(`\nno answer in ${limitMs / 1000} s`);
        kill();
      };
      const timer = limitMs < Infinity ? setTimeout(giveUp, limitMs) : undefined;
      const line = await lines.next().finally(() => clearTimeout(timer));
      if (!line.done) return line.value;
      await closed;
      const end = child.signalCode ?? `exit code ${child.exitCode}`;
      throw new TorteError('UNAVAILABLE', `its process ended with ${end}: ${stderr.trim()}`);
    },
  };
}
