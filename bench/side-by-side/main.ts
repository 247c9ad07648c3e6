// `npm run bench`: reads the options and installs Python packages while there is still a network, then
// runs the measurement in a namespace that has only loopback. Without one, Mooncake is never started.

import { constants } from 'node:buffer';
import { spawn, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { stopSignal } from '../../packages/runtime/stop-signal';
import { UsageError } from '../../packages/runtime/usage-error';
import { messageOf } from '../../packages/runtime/errors';
import { formatSize, MiB, parseSize } from '../../packages/runtime/sizes';
import { MOONCAKE_RELEASE } from './mooncake';
import { publish, readResults, ROOT } from './publish';
import { ALL_NAMES, PEERS, type Name } from './results';
import type { Plan } from './run';

const CLIENTS = ALL_NAMES.filter((name) => !PEERS.includes(name));
/** A namespace's default must be one that the host allows to all, and reno always is. */
const ISOLATE = [
  ...['unshare', '--map-root-user', '--net', 'sh', '-ec'],
  'PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; ' +
    'echo reno > /proc/sys/net/ipv4/tcp_congestion_control; exec "$@"',
  'sh',
];

type Options = Record<'sizes' | 'workingSet' | 'clients' | 'peers' | 'seconds', string> & {
  out?: string;
  from?: string;
};

function planOf(options: Options, out: string): Plan {
  const workingSetBytes = parseSize(options.workingSet);
  if (workingSetBytes < MiB || workingSetBytes > constants.MAX_LENGTH) {
    throw new UsageError(`--working-set must be from 1 MiB to ${formatSize(constants.MAX_LENGTH)}`);
  }
  const sizes = options.sizes.split(',').map((size) => parseSize(size));
  if (sizes.some((bytes) => bytes < 1 || bytes > workingSetBytes)) {
    throw new UsageError('each of --sizes must be from 1 byte to the --working-set');
  }
  const seconds = Number(options.seconds);
  if (!(seconds > 0 && seconds < Infinity))
    throw new UsageError('--seconds must be a number above 0');
  const absent: Plan['absent'] = {};
  const chosen = (option: 'clients' | 'peers', known: Name[]): Name[] => {
    const asked = options[option] === 'none' ? [] : options[option].split(',');
    if (asked.some((name) => !known.includes(name as Name))) {
      throw new UsageError(`--${option} takes none, or some of ${known.join(',')}`);
    }
    for (const name of known) if (!asked.includes(name)) absent[name] = `left out by --${option}`;
    return known.filter((name) => asked.includes(name));
  };
  const stores = [...chosen('clients', CLIENTS), ...chosen('peers', PEERS)];
  return { sizes, workingSetBytes, seconds, out, stores, absent };
}

function attempt([program, ...args]: string[]): { output: string; failure?: string } {
  const { status, error, stdout, stderr } = spawnSync(program, args, { encoding: 'utf8' });
  return status === 0
    ? { output: stdout.trim() }
    : { output: '', failure: error?.message ?? stderr.trim() };
}

const install = (requirement: string) =>
  attempt([process.execPath, join(ROOT, 'scripts/python-environment.js'), requirement]);

function start(plan: Plan): void {
  mkdirSync(plan.out, { recursive: true });
  const inPython = plan.stores.filter((name) => name.startsWith('python-'));
  if (inPython.length > 0) {
    const { output, failure } = install('tests');
    if (failure === undefined) plan.python = output;
    else {
      for (const name of inPython)
        plan.absent[name] = `its dependencies did not install: ${failure}`;
      console.error(`The Python client cannot run: ${failure}`);
    }
  }
  const isolation = attempt([...ISOLATE, 'true']);
  if (plan.stores.includes('mooncake')) {
    if (isolation.failure === undefined) {
      console.error(`preparing Mooncake ${MOONCAKE_RELEASE}, which is downloaded the first time`);
      const { output, failure } = install(`mooncake-transfer-engine-non-cuda==${MOONCAKE_RELEASE}`);
      if (failure === undefined) plan.mooncake = output;
      else plan.absent.mooncake = `its package did not install: ${failure}`;
    } else {
      plan.absent.mooncake = `it listens on every address, and no network namespace could be made: ${isolation.failure}`;
    }
    if (plan.absent.mooncake) console.error(`Mooncake cannot run: ${plan.absent.mooncake}`);
  }
  const [program, ...args] = [
    ...(isolation.failure === undefined ? ISOLATE : []),
    ...[process.execPath, '--require', join(__dirname, '../harness/exit-with-parent.js')],
    ...[join(__dirname, 'run.js'), JSON.stringify(plan)],
  ];
  const stop = stopSignal();
  const child = spawn(program, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  stop.addEventListener('abort', () => child.kill(stop.reason as NodeJS.Signals));
  child.on('exit', (code) => (process.exitCode = code ?? 1));
}

const options = new Command('npm run bench --')
  .description('Measures Torte beside Mooncake Store, Redis, memcpy and raw TCP.')
  .option('--sizes <SIZE,…>', 'object sizes', '16KiB,128KiB,1MiB,16MiB')
  .option('--working-set <SIZE>', 'bytes that each pass moves', '1GiB')
  .option('--clients <NAME,…>', "Torte's clients to run, or none", CLIENTS.join(','))
  .option('--peers <NAME,…>', 'the other stores to run, or none', PEERS.join(','))
  .option('--seconds <N>', 'repeat passes only while they fit in this time', '210')
  .option('--out <DIR>', 'where performance.json, .md and .svg go (default: docs)')
  .option('--from <FILE>', 'measure nothing, and write the page from this JSON')
  .parse()
  .opts<Options>();

try {
  // npm runs scripts in the package's root, not where the user typed the path.
  const typed = (path: string) => resolve(process.env.INIT_CWD ?? '.', path);
  const out = options.out === undefined ? join(ROOT, 'docs') : typed(options.out);
  if (options.from === undefined) start(planOf(options, out));
  else console.log(publish(readResults(typed(options.from)), out));
} catch (error) {
  console.error(`torte: ${messageOf(error)}`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
