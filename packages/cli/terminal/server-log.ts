// A server's logger. It writes to stderr: JSON lines for a collector, or aligned text at a
// terminal.
import pino from 'pino';
import type { Log } from '../../runtime/log';
import { escapeControls, showName, toJson } from './text';

export function createLog(name: string, level: string, format: 'auto' | 'json' | 'text'): Log {
  const asText = format === 'auto' ? process.stderr.isTTY : format === 'text';
  const render = asText ? readable : (line: string) => escapeControls(line.trimEnd());
  return pino(
    {
      level,
      base: { pid: process.pid, server: name },
      formatters: { level: (label) => ({ level: label }) },
      timestamp: pino.stdTimeFunctions.isoTime,
    },
    { write: (line) => process.stderr.write(`${render(line)}\n`) },
  );
}

type Entry = Record<'time' | 'level' | 'server' | 'msg', string> & Record<string, unknown>;

function readable(line: string): string {
  const { time, level, server, msg, pid, ...fields } = JSON.parse(line) as Entry;
  const pairs = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${typeof value === 'string' ? showName(value) : toJson(value)}`,
  );
  const clock = new Date(time).toTimeString().slice(0, 8);
  return escapeControls(`${clock} ${level.padEnd(5)} ${server}: ${msg}${pairs.join('')}`);
}
