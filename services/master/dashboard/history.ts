// The last quarter of an hour of traffic, so that a page has something to draw as soon as it opens.
// Members report once a second, each at its own moment, so a rate is taken over several seconds.

import {
  LATENCY_BOUNDS_US,
  OUTCOMES,
  type Outcome,
} from '../../../packages/protocol/session/operation-meter';
import { TRANSPORTS } from '../../../packages/protocol/transports';
import type { ClientCounters, Counters } from '../core/stats/counters';
import type { Sample } from './page/api';

export const SAMPLE_MS = 1000;
export const KEPT_SAMPLES = 900;
const WINDOW_SAMPLES = 5;

interface Reading {
  atMs: number;
  counters: Counters;
}

export class History {
  private readonly readings: Reading[] = [];
  private readonly samples: Sample[] = [];
  private sequence = 0;

  /** `atMs` must rise, and the counters must not fall. */
  record(atMs: number, counters: Counters): void {
    const reading = { atMs, counters };
    const [oldest] = this.readings;
    if (oldest) this.samples.push(between(oldest, reading, ++this.sequence));
    if (this.readings.push(reading) > WINDOW_SAMPLES) this.readings.shift();
    if (this.samples.length > KEPT_SAMPLES) this.samples.shift();
  }

  get newest(): Sample | undefined {
    return this.samples.at(-1);
  }

  after(sequence: number): Sample[] {
    return this.samples.filter((sample) => sample.sequence > sequence);
  }
}

const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);
const rounded = (value: number): number => Number(value.toPrecision(5));
const ended = ({ outcomes }: ClientCounters): number => sum(Object.values(outcomes));

const ANSWERS: Outcome[] = ['OK', 'NOT_FOUND', 'VERSION_NOT_READY', 'CONFLICT', 'CANCELED'];
const FAILURES = OUTCOMES.filter((outcome) => !ANSWERS.includes(outcome));

function between(from: Reading, to: Reading, sequence: number): Sample {
  const rate = (read: (counters: Counters) => number): number =>
    rounded(((read(to.counters) - read(from.counters)) * 1000) / (to.atMs - from.atMs));
  const latency = (operation: 'get' | 'put'): Sample['latencyUs']['get'] => {
    const before = from.counters.clients[operation].latency;
    const counts = to.counters.clients[operation].latency.map((count, at) => count - before[at]);
    return sum(counts) > 0 ? { p50: quantileUs(counts, 0.5), p99: quantileUs(counts, 0.99) } : null;
  };
  const failures = FAILURES.map((code) =>
    rate(({ clients }) => sum(Object.values(clients).map(({ outcomes }) => outcomes[code]))),
  );
  const bytes = TRANSPORTS.map((name) => [
    name,
    rate(({ transportBytes: { client, provider } }) => client[name] + provider[name]),
  ]);
  return {
    sequence,
    atMs: Math.round(to.atMs),
    bytes: Object.fromEntries(bytes) as Sample['bytes'],
    operations: {
      get: rate(({ clients }) => ended(clients.get)),
      put: rate(({ clients }) => ended(clients.put)),
      other: rate(({ clients: { get, put, ...others } }) => sum(Object.values(others).map(ended))),
      failed: rounded(sum(failures)),
    },
    failureCodes: FAILURES.filter((_, at) => failures[at] > 0),
    latencyUs: { get: latency('get'), put: latency('put') },
    reads: {
      dram: rate(({ cache }) => cache.dramHits),
      ssd: rate(({ cache }) => cache.ssdHits),
      backing: rate(({ cache }) => cache.backingHits),
      missed: rate(({ cache }) => cache.misses),
    },
    copiedBytes: rate(({ totals }) => totals.copiedBytes),
  };
}

/** Interpolates within a bucket as Prometheus does, so that the two agree. */
function quantileUs(counts: number[], quantile: number): number {
  let rank = quantile * sum(counts);
  let lowerUs = 0;
  for (const [at, upperUs] of LATENCY_BOUNDS_US.entries()) {
    if (rank <= counts[at]) return rounded(lowerUs + ((upperUs - lowerUs) * rank) / counts[at]);
    rank -= counts[at];
    lowerUs = upperUs;
  }
  return lowerUs;
}
