// Counts what a member has done since it last told the Master. A report is taken once and never sent
// again, so a broken stream can lose one but nothing is counted twice, by this Master or the next.

import { ERROR_CODES, type TorteErrorCode } from '../../runtime/errors';
import type { ActivityReport, OperationReport } from '../messages';

export const CLIENT_OPERATIONS = [
  'put',
  'get',
  'del',
  'exists',
  'stat',
  'replicate',
  'sync',
  'transfer',
  'other',
] as const;
export type ClientOperation = (typeof CLIENT_OPERATIONS)[number];

/** In the order of a report's counts. */
export const OUTCOMES = ['OK', ...ERROR_CODES] as const;
export type Outcome = 'OK' | TorteErrorCode;

const FIRST_BOUND_BITS = 4;
/** The inclusive upper bounds of the latency buckets. One more bucket takes the rest. */
export const LATENCY_BOUNDS_US: readonly number[] = Array.from(
  { length: 22 },
  (_, at) => 2 ** (FIRST_BOUND_BITS + at),
);
const LAST_BOUND_US = LATENCY_BOUNDS_US[LATENCY_BOUNDS_US.length - 1];

export const zeros = (length: number): number[] => new Array<number>(length).fill(0);

function bucketOf(elapsedUs: number): number {
  if (elapsedUs > LAST_BOUND_US) return LATENCY_BOUNDS_US.length;
  return elapsedUs <= LATENCY_BOUNDS_US[0] ? 0 : 32 - Math.clz32(elapsedUs - 1) - FIRST_BOUND_BITS;
}

export class OperationMeter {
  private readonly rows = new Map<ClientOperation, OperationReport>();
  private reportedBytes: Record<string, number> = {};

  record(operation: ClientOperation, outcome: Outcome, elapsedMs: number, bytes: number): void {
    const row = this.rows.get(operation) ?? this.begin(operation);
    const elapsedUs = Math.round(elapsedMs * 1000);
    row.outcomes[outcome === 'OK' ? 0 : OUTCOMES.indexOf(outcome)]++;
    row.latency[bucketOf(elapsedUs)]++;
    row.totalUs += elapsedUs;
    row.bytes += bytes;
  }

  /** `movedBytes` is by transport, since the process began. Undefined if nothing has happened. */
  take(movedBytes: Record<string, number> = {}): ActivityReport | undefined {
    const moved = Object.entries(movedBytes)
      .map(
        ([transport, bytes]) => [transport, bytes - (this.reportedBytes[transport] ?? 0)] as const,
      )
      .filter(([, bytes]) => bytes > 0);
    if (this.rows.size + moved.length === 0) return undefined;
    const operations = [...this.rows.values()];
    this.rows.clear();
    this.reportedBytes = { ...this.reportedBytes, ...movedBytes };
    return { operations, bytesByTransport: Object.fromEntries(moved) };
  }

  private begin(operation: ClientOperation): OperationReport {
    const [outcomes, latency] = [zeros(OUTCOMES.length), zeros(LATENCY_BOUNDS_US.length + 1)];
    const row = { operation, outcomes, latency, totalUs: 0, bytes: 0 };
    this.rows.set(operation, row);
    return row;
  }
}
