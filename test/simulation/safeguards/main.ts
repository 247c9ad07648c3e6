// The command line of `npm run safeguards`.

import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { messageOf } from '../../../packages/runtime/errors';
import { count } from '../count-option';
import { drawLastingShape, hasLastingFault } from '../lasting/shape';
import { Random } from '../random';
import { drawShape, type Shape } from '../shape';
import { SAFEGUARDS } from './list';
import { isNative, type Safeguard } from './safeguard';
import { ScratchCopy, transpileAll } from './scratch-copy';

interface Options {
  seeds: number;
  jobs: number;
}

const MAX_SEEDS = 10_000;
const MAX_JOBS = 256;
/** Among which those of the shape that a safeguard needs are looked for. */
const LAST_SEED = 1_000_000;
const NAME_WIDTH = Math.max(...SAFEGUARDS.map(({ name }) => name.length));

/** A client's safeguard is tried on clusters whose clients are all of that kind. */
function suits(safeguard: Safeguard, shape: Shape): boolean {
  const kinds = shape.clientKinds.slice(0, shape.clients);
  if (isNative(safeguard) && kinds.includes('typescript')) return false;
  if (safeguard.file.startsWith('packages/client/') && kinds.includes('native')) return false;
  return safeguard.needs?.(shape) ?? true;
}

/** Seeds with a lasting fault check progress, and those with a storm press hardest on the rest. */
function seedsFor(safeguard: Safeguard, most: number): number[] {
  const { guarantee } = safeguard;
  const lasting = guarantee === 'progress';
  const draw = lasting ? drawLastingShape : drawShape;
  const seeds: number[] = [];
  for (let seed = 1; seeds.length < most && seed <= LAST_SEED; seed++)
    if (hasLastingFault(seed) === lasting && suits(safeguard, draw(new Random(seed))))
      seeds.push(seed);
  return seeds;
}

function printRow(guarantee: string, name: string, seed: string, tried: string, check: string) {
  const columns = [guarantee.padStart(9), name.padEnd(NAME_WIDTH), seed.padStart(6)];
  console.log([...columns, tried.padStart(5), check].join('  '));
}

async function run(chosen: Safeguard[], { seeds: most, jobs }: Options): Promise<boolean> {
  const startMs = performance.now();
  const directory = mkdtempSync(join(tmpdir(), 'torte-safeguards-'));
  const ending = new AbortController();
  process.on('exit', () => {
    ending.abort();
    rmSync(directory, { recursive: true, force: true });
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  const transpiled = transpileAll();
  const copies = Array.from(
    { length: Math.min(jobs, chosen.length) },
    (_, n) => new ScratchCopy(join(directory, `${n}`), transpiled, ending.signal),
  );

  const waiting = [...chosen];
  const noticedIn: number[] = [];
  const work = async (copy: ScratchCopy): Promise<void> => {
    for (let next = waiting.shift(); next; next = waiting.shift()) {
      const [{ guarantee, name }, seeds] = [next, seedsFor(next, most)];
      const { seed, check = 'SURVIVED' } = (await copy.firstToNotice(next, seeds)) ?? {};
      if (seed) noticedIn.push(seed);
      const tried = seed ? seeds.indexOf(seed) + 1 : seeds.length;
      printRow(`${guarantee}`, name, `${seed ?? '-'}`, `${tried}`, check);
    }
  };
  printRow('guarantee', 'safeguard', 'seed', 'tried', 'check');
  await Promise.all(copies.map(work));

  // A seed that fails anyway has noticed nothing.
  const failure = await copies[0].firstFailure([...new Set(noticedIn)]);
  if (failure)
    console.log(`unchanged, seed ${failure.seed} breaks "${failure.check}": ${failure.message}`);
  else console.log('the unchanged copy passes those seeds');
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
  console.log(`${noticedIn.length} of ${chosen.length} removals were noticed, in ${seconds} s`);
  return !failure && noticedIn.length === chosen.length;
}

const command: Command = new Command('npm run safeguards --')
  .argument('[NAME...]', 'the safeguards to take out, one at a time (default: all)')
  .option('--seeds <N>', 'the most seeds to try for each', count(1, MAX_SEEDS), 500)
  .option('--jobs <N>', 'processes to run them in', count(1, MAX_JOBS), availableParallelism())
  .parse();
const named = command.args.map(
  (name) =>
    SAFEGUARDS.find((safeguard) => safeguard.name === name) ??
    command.error(`there is no safeguard "${name}": see test/simulation/safeguards/list.ts`),
);
run(named.length > 0 ? named : SAFEGUARDS, command.opts<Options>()).then(
  (passed) => (process.exitCode = passed ? 0 : 1),
  (error: unknown) => command.error(messageOf(error)),
);
