// The command line of `npm run simulate`.

import { fork } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { Command, Option } from 'commander';
import { count } from './count-option';
import { buildAddon } from './drivers/build-addon';
import { lendArenaToStreams } from './model/memory';
import { mix } from './random';
import { simulate, type Outcome } from './simulation';

interface Options {
  seeds: number;
  from: number;
  jobs: number;
  seed?: number;
  messages?: boolean;
  keepGoing?: boolean;
}

const MAX_SEED = 2 ** 31;
const MAX_JOBS = 256;
const PROGRESS_EVERY = 1000;
/** A seed's garbage then dies young, and no job takes another's core. */
const WORKER_FLAGS = [
  '--min-semi-space-size=64',
  '--max-semi-space-size=64',
  '--single-threaded-gc',
];

function parseOptions(): Options {
  const replay = new Option('--seed <S>', 'replay one seed, and print its history');
  return new Command('npm run simulate --')
    .option('--seeds <N>', 'how many seeds to run', count(1, MAX_SEED), 100)
    .option('--from <S>', 'the first of them', count(0, MAX_SEED), 1)
    .option('--jobs <N>', 'processes to run them in', count(1, MAX_JOBS), availableParallelism())
    .option('--keep-going', 'do not stop at the first violation')
    .addOption(replay.argParser(count(0, 2 * MAX_SEED)).conflicts(['seeds', 'from']))
    .option('--messages', 'with --seed, also print every message, record and transfer')
    .parse()
    .opts<Options>();
}

async function replay(seed: number, messages: boolean): Promise<boolean> {
  const { violation, events, digest } = await simulate(seed, { print: console.log, messages });
  console.log(
    `seed ${seed}: ${events} events, digest ${digest.toString(16)}, ${violation ? 'FAILED' : 'passed'}`,
  );
  return !violation;
}

/** Hands out seeds in order, so the first violation found is the first there is. */
async function runSeeds({ seeds, from, jobs, keepGoing }: Options): Promise<boolean> {
  const paths = new Map<string, { times: number; seeds: number }>();
  const failures: Outcome[] = [];
  let [next, finished, events, digest] = [from, 0, 0, 0];
  const record = (outcome: Outcome): void => {
    events += outcome.events;
    digest ^= mix(outcome.digest + outcome.seed);
    if (outcome.violation) failures.push(outcome);
    for (const [path, times] of Object.entries(outcome.paths)) {
      const sum = paths.get(path) ?? { times: 0, seeds: 0 };
      paths.set(path, { times: sum.times + times, seeds: sum.seeds + 1 });
    }
    if (++finished % PROGRESS_EVERY === 0) console.error(`${finished} of ${seeds} seeds`);
  };
  const job = (): Promise<void> =>
    new Promise((resolve) => {
      const worker = fork(process.argv[1], { execArgv: WORKER_FLAGS });
      let seed = 0;
      const feed = (): void => {
        if (next < from + seeds && (keepGoing || failures.length === 0))
          worker.send((seed = next++));
        else worker.disconnect();
      };
      worker.on('message', (outcome: Outcome) => {
        record(outcome);
        feed();
      });
      worker.on('exit', (code, signal) => {
        const violation = {
          check: 'no crash',
          message: `its process ended with ${signal ?? code}`,
        };
        if (code !== 0) record({ seed, digest: 0, events: 0, paths: {}, violation });
        resolve();
      });
      feed();
    });
  const startMs = performance.now();
  await Promise.all(Array.from({ length: Math.min(jobs, seeds) }, job));

  console.log('   seeds    times  path');
  for (const [path, sum] of [...paths].sort(([a], [b]) => (a < b ? -1 : 1)))
    console.log(`${String(sum.seeds).padStart(8)} ${String(sum.times).padStart(8)}  ${path}`);
  for (const { seed, violation } of failures.sort((a, b) => a.seed - b.seed))
    console.log(`seed ${seed} breaks "${violation?.check}": ${violation?.message}`);
  if (failures.length > 0) console.log(`replay it: npm run simulate -- --seed ${failures[0].seed}`);
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
  console.log(
    `${finished} seeds, ${events} events, digest ${(digest >>> 0).toString(16)}, ` +
      `${failures.length} violations, in ${seconds} s`,
  );
  return failures.length === 0;
}

if (process.send) {
  Error.stackTraceLimit = 0; // Stacks cost much, and a replay has them.
  lendArenaToStreams();
  process.on(
    'message',
    (seed: number) => void simulate(seed).then((outcome) => process.send?.(outcome)),
  );
} else {
  const options = parseOptions();
  const { seed, messages = false } = options;
  buildAddon();
  const run = seed === undefined ? runSeeds(options) : replay(seed, messages);
  void run.then((passed) => (process.exitCode = passed ? 0 : 1));
}
