// Counters of what has happened under one leader. Their names are fixed here, so nothing that a member
// sends adds one. None of it is journaled.

import type { ActivityReport, CacheStats, Operation } from '../../../../packages/protocol/messages';
import {
  CLIENT_OPERATIONS,
  LATENCY_BOUNDS_US,
  OUTCOMES,
  zeros,
  type ClientOperation,
  type Outcome,
} from '../../../../packages/protocol/session/operation-meter';
import { TRANSPORTS, type Transport } from '../../../../packages/protocol/transports';
import { ERROR_CODES, type TorteErrorCode } from '../../../../packages/runtime/errors';
import type { Copies } from '../repair/copies';
import type { Scrub } from '../repair/scrub';
import type { State } from '../state/state';

/** The most frequent first. */
const OPERATIONS = [
  'lookup',
  'allocate',
  'commit',
  'delete',
  'exists',
  'stat',
  'abort',
  'replicate',
  'report',
  'checkTransfers',
  'sync',
  'awaitFlush',
  'beginFlush',
  'prepareFlush',
  'endFlush',
] as const satisfies readonly (keyof Operation)[];

/** More than a member can do between two reports. A sum near 2^53 would stop rising by ones. */
const MAX_REPORTED_COUNT = 2 ** 32;
const MAX_REPORTED_AMOUNT = 2 ** 48;

export interface ClientCounters {
  outcomes: Record<Outcome, number>;
  /** Not cumulative: one for each of `LATENCY_BOUNDS_US`, and one for the rest. */
  latency: number[];
  totalUs: number;
  bytes: number;
}

export interface Counters {
  clients: Record<ClientOperation, ClientCounters>;
  transportBytes: Record<'client' | 'provider', Record<Transport, number>>;
  cache: CacheStats;
  /** What members asked of the Master, and how it refused. */
  operations: Record<(typeof OPERATIONS)[number], number>;
  failures: Record<TorteErrorCode, number>;
  totals: Record<'copiedBytes' | 'scrubbedBytes' | 'badBlocks' | 'checksumFailures', number>;
}

const table = <K extends string, V>(keys: readonly K[], value: (at: number) => V): Record<K, V> =>
  Object.fromEntries(keys.map((key, at) => [key, value(at)])) as Record<K, V>;
const zeroed = <K extends string>(keys: readonly K[]): Record<K, number> => table(keys, () => 0);

export function noCounters(): Counters {
  return {
    clients: table(CLIENT_OPERATIONS, () => ({
      outcomes: zeroed(OUTCOMES),
      latency: zeros(LATENCY_BOUNDS_US.length + 1),
      totalUs: 0,
      bytes: 0,
    })),
    transportBytes: { client: zeroed(TRANSPORTS), provider: zeroed(TRANSPORTS) },
    cache: {
      ...zeroed(['dramHits', 'ssdHits', 'backingHits', 'misses']),
      ...zeroed(['evictions', 'demotions', 'promotions', 'expirations']),
    },
    operations: zeroed(OPERATIONS),
    failures: zeroed(ERROR_CODES),
    totals: zeroed(['copiedBytes', 'scrubbedBytes', 'badBlocks', 'checksumFailures']),
  };
}

/** Shares nothing with its parts. */
export function sumCounters(...parts: Counters[]): Counters {
  const add = (into: object, from: object): void => {
    const sums = into as Record<string, number | object>;
    for (const [name, value] of Object.entries(from) as [string, number | object][]) {
      if (typeof value === 'number') sums[name] = (sums[name] as number) + value;
      else add(sums[name] as object, value);
    }
  };
  const sum = noCounters();
  for (const part of parts) add(sum, part);
  return sum;
}

export class Activity {
  private readonly reported = noCounters();
  private readonly operations = zeros(OPERATIONS.length);

  constructor(
    private readonly state: State,
    private readonly scrub: Scrub,
    private readonly copies: Copies,
  ) {}

  asked(operation: Operation): void {
    let at = 0;
    while (at < OPERATIONS.length && !operation[OPERATIONS[at]]) at++;
    if (at < OPERATIONS.length) this.operations[at]++;
  }

  /** It is only shown, so what makes no sense is left out rather than refused. */
  take(report: ActivityReport, member: 'client' | 'provider'): void {
    const { clients, transportBytes } = this.reported;
    for (const transport of TRANSPORTS) {
      transportBytes[member][transport] += amount(report.bytesByTransport[transport]);
    }
    for (const row of report.operations.slice(0, 2 * CLIENT_OPERATIONS.length)) {
      const sums = clients[CLIENT_OPERATIONS.find((name) => name === row.operation) ?? 'other'];
      OUTCOMES.forEach((outcome, at) => (sums.outcomes[outcome] += count(row.outcomes[at])));
      sums.latency.forEach((_, at) => (sums.latency[at] += count(row.latency[at])));
      sums.totalUs += amount(row.totalUs);
      sums.bytes += amount(row.bytes);
    }
  }

  /** A view, to be read at once. */
  counters(): Counters {
    const { copies, scrub } = this;
    const { cacheStats, out } = this.state;
    const { scrubbedBytes, badBlocks, checksumFailures } = scrub;
    return {
      ...this.reported,
      cache: cacheStats,
      operations: table(OPERATIONS, (at) => this.operations[at]),
      failures: table(ERROR_CODES, (at) => out.failures[at]),
      totals: { copiedBytes: copies.copiedBytes, scrubbedBytes, badBlocks, checksumFailures },
    };
  }
}

const count = (value = 0): number => (value <= MAX_REPORTED_COUNT ? value : 0);
const amount = (value = 0): number => (value <= MAX_REPORTED_AMOUNT ? value : 0);
