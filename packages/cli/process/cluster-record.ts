// The cluster record: a file in which `up` lists the processes of a running cluster, for `down` to
// stop. It is in the cluster's directory, and a copy in the user's state directory lets `down` find
// it. A record can outlive its cluster and a pid can be reused, so a process is identified by its
// pid, its start time and the boot id.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import type { CallerSettings } from '../settings/credentials';

const FORMAT = 1;

export interface ProcessIdentity {
  pid: number;
  started: string;
}

export interface ClusterRecord {
  dir: string;
  /** The Master's address, once it listens. */
  address?: string;
  /** The token file and certificates that it was started with. */
  caller?: CallerSettings;
  /** `up` itself, then its servers. */
  processes: ProcessIdentity[];
}

function stateHome(): string {
  const xdg = process.env.XDG_STATE_HOME;
  return join(xdg && isAbsolute(xdg) ? xdg : join(homedir(), '.local/state'), 'torte');
}

export const defaultDir = () => join(stateHome(), 'default');
export const dirDigest = (dir: string) =>
  createHash('sha256').update(dir).digest('hex').slice(0, 32);
const runningDir = () => join(stateHome(), 'running');
const recordIn = (dir: string) => join(dir, 'up.json');
const copyFor = (dir: string) => join(runningDir(), `${dirDigest(dir)}.json`);

/** Undefined for a process that has ended, even if its parent has yet to collect it. */
export function identify(pid: number): ProcessIdentity | undefined {
  try {
    const stat = fs.readFileSync(`/proc/${pid}/stat`, 'utf8');
    // Fields 3, 20 and 22 of proc(5). The name before them may itself hold spaces and brackets.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const [state, threads, startTicks] = [fields[0], fields[17], fields[19]];
    // Its sockets stay open until the last thread is gone.
    if ('ZX'.includes(state) && Number(threads) <= 1) return undefined;
    const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
    return { pid, started: `${boot}/${startTicks}` };
  } catch {
    return undefined;
  }
}

export const isRunning = ({ pid, started }: ProcessIdentity) => identify(pid)?.started === started;

export function writeRecord(record: ClusterRecord): void {
  const write = (file: string) => {
    fs.writeFileSync(`${file}.tmp`, JSON.stringify({ format: FORMAT, ...record }));
    fs.renameSync(`${file}.tmp`, file);
  };
  write(recordIn(record.dir));
  try {
    fs.mkdirSync(runningDir(), { recursive: true, mode: 0o700 });
    write(copyFor(record.dir));
  } catch {
    // A user without a writable home can still run a cluster, and stop it by --dir.
  }
}

export function removeRecord(dir: string): void {
  for (const file of [recordIn(dir), copyFor(dir)]) {
    try {
      fs.unlinkSync(file);
    } catch {
      // One left behind names no running process, and is ignored.
    }
  }
}

/** The running cluster that uses `dir`, even if the directory has since been removed. */
export function clusterIn(dir: string): ClusterRecord | undefined {
  const real = fs.existsSync(dir) ? fs.realpathSync(dir) : dir;
  // A copied directory holds the record of the original's cluster.
  return [recordIn(real), copyFor(real)].map(readLive).find((record) => record?.dir === real);
}

export function runningClusters(): ClusterRecord[] {
  const names = fs.existsSync(runningDir()) ? fs.readdirSync(runningDir()) : [];
  return names
    .filter((name) => name.endsWith('.json'))
    .flatMap((name) => readLive(join(runningDir(), name)) ?? []);
}

function readLive(file: string): ClusterRecord | undefined {
  try {
    const record = JSON.parse(fs.readFileSync(file, 'utf8')) as ClusterRecord & { format: number };
    const processes = record.processes.filter((one) => one.started && isRunning(one));
    return record.format === FORMAT && processes.length > 0 ? { ...record, processes } : undefined;
  } catch {
    return undefined;
  }
}
