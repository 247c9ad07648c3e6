// The nearest thing to a container without an engine: its own network, process ids, host name and
// root directory, a user without privileges, and only the variables that it is given. Of the
// checkout it sees what the Dockerfile copies; Node, etcd and Redis are this machine's.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child, ROOT, type Cluster, type Exit, type Host } from '../../../testing';
import { DEPLOY, type Labels } from './manifests';

const DOCKERFILE = readFileSync(join(DEPLOY, 'Dockerfile'), 'utf8');
const instructions = (pattern: string) =>
  [...DOCKERFILE.matchAll(new RegExp(`^${pattern}$`, 'gm'))].map((match) => match.slice(1));

export const IMAGE = {
  name: /docker build .* -t (\S+)/.exec(DOCKERFILE)![1],
  entrypoint: JSON.parse(instructions('ENTRYPOINT (.*)')[0][0]) as string[],
  uid: Number(instructions('USER (\\d+):\\d+')[0][0]),
  copies: instructions('COPY --from=build /src/(\\S+) (\\S+)'),
  links: instructions('RUN ln -s (\\S+) (\\S+)'),
  ownedDirectories: instructions('.* install -d -o torte -g torte (.*)')[0][0].split(' '),
};

export interface Mount {
  source: string;
  target: string;
  readOnly?: boolean;
}

export interface Sandbox {
  name: string;
  host: Host;
  env: Labels;
  mounts: Mount[];
  uid: number;
  gid: number;
  groups?: number[];
  capabilities?: string[];
}

const childOf = (pid: number) =>
  parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));

// Bubblewrap gives up the right to kill another user's process, so it runs in a namespace that dies.
const MORTAL = 'setpriv --pdeathsig=KILL unshare --pid --mount-proc --kill-child'.split(' ');

export class Contained extends Child {
  /** Signals the container's PID 1, as an engine does. */
  stop(signal: NodeJS.Signals): Promise<Exit> {
    process.kill(childOf(childOf(this.pid)), signal);
    return this.exited;
  }
}

export function contain(cluster: Cluster, sandbox: Sandbox, command: string[]): Contained {
  const { name, host, env, mounts, uid, gid, groups = [], capabilities = [] } = sandbox;
  const system = [
    '/usr',
    '/bin',
    '/sbin',
    '/lib',
    '/lib64',
    '/etc/ld.so.cache',
    '/etc/alternatives',
  ];
  const variables = { PATH: '/usr/local/bin:/usr/bin:/bin', HOSTNAME: name, ...env };
  const kept = ['-all', ...capabilities.map((each) => `+${each.toLowerCase()}`)];
  // Bubblewrap would make a missing parent for root alone.
  const bind = ({ source, target, readOnly }: Mount) => [
    ...['--dir', join(target, '..')],
    ...[readOnly ? '--ro-bind' : '--bind', source, target],
  ];
  const args = [
    ...['--unshare-pid', '--as-pid-1', '--unshare-ipc', '--unshare-uts', '--hostname', name],
    ...['--dir', '/etc', '--proc', '/proc', '--dev', '/dev', '--chdir', '/'],
    ...system.flatMap((path) => ['--ro-bind-try', path, path]),
    ...['--tmpfs', '/usr/local/bin', '--ro-bind', process.execPath, '/usr/local/bin/node'],
    ...IMAGE.copies.flatMap(([from, target]) =>
      bind({ source: join(ROOT, from), target, readOnly: true }),
    ),
    ...IMAGE.links.flatMap((link) => ['--symlink', ...link]),
    ...mounts.flatMap(bind),
    ...['--remount-ro', '/', '--clearenv'],
    ...Object.entries(variables).flatMap((pair) => ['--setenv', ...pair]),
    ...['setpriv', `--reuid=${uid}`, `--regid=${gid}`, `--groups=${[gid, ...groups].join()}`],
    ...['--no-new-privs', '--inh-caps=-all', `--bounding-set=${kept.join()}`],
    ...command,
  ];
  const child = new Contained(name, args, {
    prefix: [...host.prefix, ...MORTAL],
    interpreter: 'bwrap',
  });
  cluster.adopt(child);
  return child;
}

/** Waits for a command to end well, and gives what it printed. */
export async function outputOf(child: Child, input?: Uint8Array): Promise<Buffer> {
  child.process.stdin.end(input);
  const { code } = await child.exited;
  if (code !== 0) throw new Error(`${child.name} exited with ${code}: ${child.stderr}`);
  return child.stdout;
}
