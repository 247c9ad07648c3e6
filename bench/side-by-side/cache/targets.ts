// The speed targets of the cache case. Every get here is a client's first of its key.

import { KiB, MiB } from '../../../packages/runtime/sizes';
import { TRANSPORTS, type Name, type Transport } from '../results';
import { judge, type Verdict } from '../targets';
import { addedUs, BUSY_CALLS, labelOf, rateOf, timesOf } from './results';
import type { CacheResults, StageFigures } from './results';
import { BATCH_KEYS, type WorkName } from './workload';

/** Multiples of Mooncake's time, over tcp. */
const LONE_GOALS = { p50: 0.8, p99: 1 };
const LONE_UP_TO_BYTES = MiB;
const EXISTS_GOAL = 1;
/** Multiples of Mooncake's rate. */
const BATCH_GOALS = { tcp: 2, shm: 4 };
/** Of TypeScript's rate on the same transport. */
const PYTHON_GOAL = 0.9;
/** Of the rate of contiguous pages, for pieces of this size. */
const STRIDED_GOAL = 0.7;
const STRIDED_PIECE_BYTES = 4 * KiB;
const BUSY_GOAL_INTERVALS = 2;

const CALLS = ['get', 'put'] as const;

const clientsOver = (transport: Transport): [label: string, name: Name][] => [
  [`Python ${transport}`, `python-${transport}`],
  [`TypeScript ${transport}`, transport],
];

function lone(stage: StageFigures): Verdict[] {
  if (stage.pieceBytes > LONE_UP_TO_BYTES) return [];
  return clientsOver('tcp').flatMap(([client, name]) =>
    CALLS.flatMap((call) =>
      (['p50', 'p99'] as const).map((rank) => {
        const time = (store: Name) => timesOf(stage, store, 'lone', call)?.[`${rank}Us`];
        const target = `${rank} of ${client} lone ${call}, ${labelOf(stage)}, to Mooncake`;
        return judge(target, '≤', LONE_GOALS[rank], time(name), time('mooncake'));
      }),
    ),
  );
}

function exists(stage: StageFigures): Verdict[] {
  const time = (store: Name) => timesOf(stage, store, 'exists', 'exists')?.p50Us;
  return clientsOver('tcp').map(([client, name]) => {
    const target = `p50 of ${client} exists of ${BATCH_KEYS} keys, to Mooncake`;
    return judge(target, '≤', EXISTS_GOAL, time(name), time('mooncake'));
  });
}

function batches(stage: StageFigures, work: 'batch' | 'scattered'): Verdict[] {
  return TRANSPORTS.flatMap((transport) =>
    CALLS.flatMap((call) => {
      const rate = (store: Name, of: WorkName = work) => rateOf(stage, store, of, call);
      const what = `${work} ${call}, ${labelOf(stage)}`;
      const python: Name = `python-${transport}`;
      const against = (other: string, goal: number, theirs?: number) =>
        judge(`Python ${transport} ${what}, to ${other}`, '≥', goal, rate(python), theirs);
      const goal = BATCH_GOALS[transport];
      const rows = clientsOver(transport).map(([client, name]) =>
        judge(`${client} ${what}, to Mooncake`, '≥', goal, rate(name), rate('mooncake')),
      );
      if (work === 'batch') rows.push(against('TypeScript', PYTHON_GOAL, rate(transport)));
      else if (stage.pieceBytes === STRIDED_PIECE_BYTES)
        rows.push(against('contiguous', STRIDED_GOAL, rate(python, 'contiguous')));
      return rows;
    }),
  );
}

function busy(stage: StageFigures, { switchIntervalUs }: CacheResults): Verdict[] {
  return TRANSPORTS.flatMap((transport) =>
    BUSY_CALLS.map((call) => {
      const name: Name = `python-${transport}`;
      const target = `time that a busy thread adds to Python ${transport} ${call.label}, to the switch interval`;
      const added = addedUs(stage, name, call);
      return judge(target, '≤', BUSY_GOAL_INTERVALS, added, switchIntervalUs[name]);
    }),
  );
}

/** A work that no store did has no rows. */
export function cacheVerdicts(results: CacheResults): Verdict[] {
  const over = (work: WorkName, rows: (stage: StageFigures) => Verdict[]) =>
    results.stages
      .filter(({ stores }) => Object.values(stores).some((works) => works[work]))
      .flatMap(rows);
  return [
    ...over('lone', lone),
    ...over('exists', exists),
    ...over('batch', (stage) => batches(stage, 'batch')),
    ...over('scattered', (stage) => batches(stage, 'scattered')),
    ...over('busyLone', (stage) => busy(stage, results)),
  ];
}
