// `npm run bench`: reads the options and installs Python packages while there is still a network, then
// runs each case in a namespace that has only loopback. Without one, Mooncake is never started.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { stopSignal } from '../../packages/runtime/stop-signal';
import { UsageError } from '../../packages/runtime/usage-error';
import { messageOf } from '../../packages/runtime/errors';
import { PARTS } from './cache/workload';
import { MOONCAKE_RELEASE } from './mooncake';
import { CASES, CLIENTS, DEFAULT_SECONDS, DEFAULT_SIZES, plansOf } from './plan';
import type { Options, Plan } from './plan';
import { publish, publishedIn, readResults, ROOT } from './publish';
import { PEERS } from './results';

/** A namespace's default must be one that the host allows to all, and reno always is. */
const ISOLATE = [
  ...['unshare', '--map-root-user', '--net', 'sh', '-ec'],
  'PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; ' +
    'echo reno > /proc/sys/net/ipv4/tcp_congestion_control; exec "$@"',
  'sh',
];

function attempt([program, ...args]: string[]): { output: string; failure?: string } {
  const { status, error, stdout, stderr } = spawnSync(program, args, { encoding: 'utf8' });
  return status === 0
    ? { output: stdout.trim() }
    : { output: '', failure: error?.message ?? stderr.trim() };
}

const install = (requirement: string) =>
  attempt([process.execPath, join(ROOT, 'scripts/python-environment.js'), requirement]);

/** Gives the exit code. */
async function measure(plan: Plan, stop: AbortSignal): Promise<number> {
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
  const child = spawn(program, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  stop.addEventListener('abort', () => child.kill(stop.reason as NodeJS.Signals));
  const [code] = (await once(child, 'exit')) as [number | null];
  return code ?? 1;
}

async function measureAll(plans: Plan[], out: string): Promise<void> {
  mkdirSync(out, { recursive: true });
  // Results that cannot be added to are refused before anything is measured.
  publishedIn(out);
  const stop = stopSignal();
  for (const plan of plans) {
    process.exitCode = stop.aborted ? 1 : await measure(plan, stop);
    if (process.exitCode !== 0) return;
  }
}

const options = new Command('npm run bench --')
  .description('Measures Torte beside Mooncake Store, Redis, memcpy and raw TCP.')
  .option('--case <NAME>', `run only ${CASES.join(' or ')}, and keep the other's results`)
  .option('--sizes <SIZE,…>', `object sizes (default: ${DEFAULT_SIZES})`)
  .option('--working-set <SIZE>', 'store case: bytes that each pass moves', '1GiB')
  .option('--pool <SIZE>', "cache case: each store's memory", '4GiB')
  .option('--parts <NAME,…>', 'cache case: what to measure', PARTS.join(','))
  .option('--clients <NAME,…>', "Torte's clients to run, or none", CLIENTS.join(','))
  .option('--peers <NAME,…>', 'the other stores to run, or none', PEERS.join(','))
  .option(
    '--seconds <N>',
    `repeat passes only while they fit in this time (default: ${DEFAULT_SECONDS.store} for store, ${DEFAULT_SECONDS.cache} for cache)`,
  )
  .option('--out <DIR>', 'where performance.json, .md and .svg go (default: docs)')
  .option('--from <FILE>', 'measure nothing, and write the page from this JSON')
  .parse()
  .opts<Options & { out?: string; from?: string }>();

async function main(): Promise<void> {
  // npm runs scripts in the package's root, not where the user typed the path.
  const typed = (path: string) => resolve(process.env.INIT_CWD ?? '.', path);
  const out = options.out === undefined ? join(ROOT, 'docs') : typed(options.out);
  if (options.from === undefined) await measureAll(plansOf(options, out), out);
  else console.log(publish(readResults(typed(options.from)), out));
}

main().catch((error: unknown) => {
  console.error(`torte: ${messageOf(error)}`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
});
