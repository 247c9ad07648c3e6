// Holds a history against the guarantees. Every rule but progress compares recorded times with each
// other or with the lease, and so does not depend on the speed of the machine.

import { groupBy, type Fault, type History, type Operation, type Sighting } from './history';
import { mayUnflush } from './losses';
import { isRefused, unexplained, type Step } from './order';
import { isServed, owedDuring } from './progress';

const OUTCOMES = new Set([
  ...['ok', 'missing', 'unanswered', 'CONFLICT', 'NOT_FOUND', 'FULL', 'NOT_ENOUGH_PROVIDERS'],
  ...['UNAVAILABLE', 'CORRUPT', 'TIMEOUT', 'CANCELED'],
]);

const show = (...records: object[]) => records.map((r) => `\n  ${JSON.stringify(r)}`).join('');

/** Each violation begins with the name of its rule. */
export function check(history: History): string[] {
  const { operations, faults, sightings, leaseMs } = history;
  const steps = withEarliest(operations, leaseMs);
  const puts = steps.filter(({ kind }) => kind === 'put');
  const gets = steps.filter(({ kind, outcome }) => kind === 'get' && outcome === 'ok');
  const byKey = groupBy(steps, ({ key }) => key);
  byKey.delete('');
  return [
    ...steps
      .filter(({ outcome }) => !OUTCOMES.has(outcome))
      .map((s) => `outcome: not one that a fault explains${show(s)}`),
    // This comes first, since it learns the versions of puts that were read but never answered.
    ...exactBytes(puts, [...gets, ...sightings.filter(({ version }) => version !== undefined)]),
    ...risingVersions(puts),
    ...[...byKey].flatMap(([key, ofKey]) => {
      const failure = unexplained(ofKey, faults);
      return failure ? [`order: ${key}: ${failure}`] : [];
    }),
    ...[...groupBy(sightings, ({ key }) => key)].flatMap(([key, ofKey]) => [
      ...forwardOnly(ofKey, byKey.get(key) ?? []),
    ]),
    ...faults.flatMap((fault) => [...keptServing(fault, history)]),
  ];
}

function* keptServing(fault: Fault, history: History): Iterable<string> {
  if (fault.lastsUntilMs === undefined) return;
  const owed = owedDuring(fault, history);
  if (owed.length === 0) yield `progress: nothing that could be served was begun${show(fault)}`;
  for (const operation of owed.filter((each) => !isServed(each, history.stalls)))
    yield `progress: not served in time, though it could have been${show(fault, operation)}`;
}

/** A get may be one lease late, but sees all that came before its client's last sync. */
function withEarliest(operations: Operation[], leaseMs: number): Step[] {
  return [...groupBy(operations, ({ client }) => client).values()].flatMap((own) => {
    const syncs: Operation[] = [];
    return own.map((operation) => {
      const { kind, outcome, startMs } = operation;
      if (kind === 'sync' && outcome === 'ok') syncs.push(operation);
      if (kind !== 'get') return { ...operation, earliestMs: startMs };
      const syncedMs = syncs.findLast(({ endMs }) => endMs <= startMs)?.startMs ?? -Infinity;
      return { ...operation, earliestMs: Math.max(startMs - leaseMs, syncedMs) };
    });
  });
}

function* exactBytes(puts: Step[], reads: Sighting[]): Iterable<string> {
  const byWriter = new Map(puts.map((put) => [put.writer, put]));
  for (const read of reads) {
    const put = byWriter.get(read.writer);
    if (!put || put.key !== read.key || put.size !== read.size || put.startMs > read.endMs)
      yield `bytes: not those of any put of the key${show(read)}`;
    else if (isRefused(put)) yield `bytes: those of a refused put${show(put, read)}`;
    else if ((put.version ??= read.version) !== read.version)
      yield `bytes: those of another version${show(put, read)}`;
  }
}

function* risingVersions(puts: Step[]): Iterable<string> {
  const rising = puts
    .filter(({ version }) => version !== undefined)
    .sort((a, b) => a.version! - b.version!);
  let lastBegun = rising[0];
  for (const [at, put] of rising.entries()) {
    if (put.version === rising[at - 1]?.version)
      yield `versions: one given twice${show(rising[at - 1], put)}`;
    if (put.outcome === 'ok' && put.endMs < lastBegun.startMs)
      yield `versions: a later put has a lower one${show(put, lastBegun)}`;
    if (put.startMs > lastBegun.startMs) lastBegun = put;
  }
}

function* forwardOnly(sightings: Sighting[], operations: Operation[]): Iterable<string> {
  const landed = operations.filter(
    ({ kind, flush, outcome }) => kind === 'put' && flush === 'eager' && outcome === 'ok',
  );
  const removals = operations.filter(mayUnflush);
  let newest: Sighting | Operation | undefined;
  for (const sighting of sightings) {
    for (const put of landed)
      if (put.endMs < sighting.startMs && put.version! > (newest?.version ?? 0)) newest = put;
    if (sighting.version === undefined) {
      // Any earlier removal will do, since S3 may carry out a DELETE late.
      if (newest && !removals.some(({ startMs }) => startMs < sighting.endMs))
        yield `backing: an object is gone${show(newest, sighting)}`;
    } else if (newest && sighting.version < newest.version!) {
      yield `backing: it went back${show(newest, sighting)}`;
    } else newest = sighting;
  }
}
