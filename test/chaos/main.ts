// `npm run chaos -- --minutes N [--seed S] [--only PATTERN]`: see docs/testing.md. However it ends,
// it stops what it started. The history and the logs are kept unless it passes.

import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, InvalidArgumentError, Option } from 'commander';
import type { AuditOptions } from './audit';
import { sight } from './bucket';
import { check } from './checker';
import { groupBy, readOperations, type History, type Operation } from './history';
import { isServed, owedDuring } from './progress';
import { Schedule, SUCCESSES_PER_CALM } from './schedule';
import { watchStalls } from './stalls';
import { CLIENTS, LEASE_MS, Testbed } from './testbed';
import { KEYS } from './workload';

const MAX_MINUTES = 240;
/** The S3 server keeps overwritten objects in memory for hours. */
const FLUSH_BUDGET_BYTES = 600 * 2 ** 20;
const SIGHTING_PAUSE_MS = 400;
/** Past the planned end, a run that is still going has hung. */
const OVERTIME_MS = 600_000;
const SHOWN_VIOLATIONS = 5;

interface Options {
  minutes: number;
  seed: number;
  only: RegExp;
}

function parsePattern(text: string): RegExp {
  try {
    return new RegExp(text);
  } catch (error) {
    throw new InvalidArgumentError((error as Error).message);
  }
}

function parseOptions(): Options {
  const upTo = (most: number) => (text: string) => {
    if (Number(text) > 0 && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a number above 0 and at most ${most}.`);
  };
  return new Command('npm run chaos --')
    .option('--minutes <N>', 'how long the faults go on', upTo(MAX_MINUTES), 1)
    .option('--seed <S>', 'fixes the faults and the load', upTo(2 ** 32), randomInt(1, 2 ** 31))
    .addOption(
      new Option('--only <PATTERN>', 'deals only the faults whose names match')
        .argParser(parsePattern)
        .default(/./, 'all'),
    )
    .parse()
    .opts();
}

/** Fills in the history's faults and sightings, and throws if the cluster does not recover. */
async function torment(
  bed: Testbed,
  history: History,
  { seed, only }: Options,
  durationMs: number,
) {
  const schedule = new Schedule(bed, seed, history);
  history.faults = schedule.faults;
  let loaded = true;
  const watchBucket = async () => {
    for (let n = 0; loaded; n++, await sleep(SIGHTING_PAUSE_MS))
      history.sightings.push(await sight(bed.s3.client, bed.bucket, KEYS[n % KEYS.length]));
  };
  await Promise.all([
    schedule.run(durationMs, only).finally(() => (loaded = false)),
    watchBucket(),
  ]);
  if (bed.crashes().length > 0) return;

  for (const { child } of bed.clients) bed.expectEnd(child).process.stdin.end();
  for (const { child } of bed.clients)
    if ((await child.exited).code !== 0) throw new Error(`${child.name} failed:\n${child.stderr}`);
  const options: AuditOptions = {
    master: bed.cluster.address,
    dir: bed.dir,
    bucket: bed.bucket,
    env: bed.s3Env,
  };
  const audit = bed.expectEnd(bed.spawn('audit', 'audit.ts', options, bed.clients[1].host));
  if ((await audit.exited).code !== 0) throw new Error(`the audit failed:\n${audit.stderr}`);
  process.stdout.write(audit.stdout);
}

/** A store that refuses everything breaks no other rule. */
function tooFew(operations: Operation[]): string[] {
  const succeeded = operations.filter(({ client, outcome }) => client !== 0 && outcome === 'ok');
  const least = Math.ceil(Math.max(2 * SUCCESSES_PER_CALM, operations.length / 5));
  return [
    ...(succeeded.length < least ? [`progress: ${succeeded.length} succeeded, not ${least}`] : []),
    ...['put', 'get', 'sync']
      .filter((kind) => !succeeded.some((operation) => operation.kind === kind))
      .map((kind) => `progress: no ${kind} succeeded`),
  ];
}

function printCounts(history: History): void {
  const { operations, faults, sightings, stalls } = history;
  const tally = (names: string[]) =>
    [...groupBy(names.sort(), (name) => name)]
      .map(([name, all]) => `${all.length} ${name}`)
      .join(', ');
  console.log(`${operations.length} operations, ${sightings.length} reads of the bucket`);
  for (const [kind, all] of groupBy(operations, ({ kind }) => kind))
    console.log(`  ${kind}: ${tally(all.map(({ outcome }) => outcome))}`);
  console.log(`${faults.length} faults: ${tally(faults.map(({ kind }) => kind))}`);
  const stalledMs = stalls.reduce((ms, { startMs, endMs }) => ms + endMs - startMs, 0);
  console.log(`  the machine stalled the checker for ${Math.round(stalledMs)} ms in all`);
  for (const fault of faults.filter(({ diagnosed }) => diagnosed)) {
    const owed = owedDuring(fault, history);
    const served = owed.filter((operation) => isServed(operation, stalls));
    const slowestMs = Math.max(0, ...owed.map(({ startMs, endMs }) => endMs - startMs));
    console.log(
      `  ${fault.kind} (${fault.target}): served ${served.length} of ${owed.length}, ` +
        `the slowest in ${Math.round(slowestMs)} ms; status named ${fault.diagnosed?.join(', ') || 'no path'}`,
    );
  }
}

async function main(): Promise<number> {
  const options = parseOptions();
  const { minutes, seed } = options;
  if (process.getuid?.() !== 0) {
    console.error('A chaos run makes network namespaces: run it as root.');
    return 1;
  }
  process.env.TEST_RUN_ID ??= `${process.pid}-${Date.now()}`;
  const dir = mkdtempSync(join(tmpdir(), 'torte-chaos-'));
  console.log(`chaos for ${minutes} minutes with --seed ${seed}, recording in ${dir}`);

  const durationMs = minutes * 60_000;
  const flushBytesPerSecond = FLUSH_BUDGET_BYTES / CLIENTS / (durationMs / 1000);
  const bed = new Testbed(dir, { seed, flushBytesPerSecond });
  const history: History = {
    leaseMs: LEASE_MS,
    operations: [],
    faults: [],
    sightings: [],
    stalls: watchStalls(),
  };
  const interrupted = new Promise<never>((_, reject) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
      process.on(signal, () => reject(new Error(`interrupted by ${signal}`)));
    process.on('uncaughtException', reject);
    setTimeout(() => reject(new Error('the run has hung')), durationMs + OVERTIME_MS);
  });
  const violations: string[] = [];
  try {
    await Promise.race([
      interrupted,
      bed.start().then(() => torment(bed, history, options, durationMs)),
    ]);
  } catch (error) {
    violations.push(`run: ${(error as Error).message}`);
  }
  try {
    violations.push(...bed.crashes());
    bed.saveLogs();
  } finally {
    await bed.stop();
  }

  history.operations = readOperations(dir);
  writeFileSync(join(dir, 'history.json'), JSON.stringify(history));
  printCounts(history);
  violations.push(...check(history), ...tooFew(history.operations));
  if (violations.length === 0) {
    rmSync(dir, { recursive: true });
    console.log('no violation');
    return 0;
  }
  writeFileSync(join(dir, 'violations.txt'), violations.join('\n\n'));
  console.error(violations.slice(0, SHOWN_VIOLATIONS).join('\n\n'));
  console.error(
    `\n${violations.length} violations with --seed ${seed}: history and logs are in ${dir}`,
  );
  return 1;
}

void main().then((code) => process.exit(code));
