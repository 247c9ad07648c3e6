// Which operations the healthy part of the cluster could serve during a partial fault. One provider
// of four is affected, and no put asks for more than three copies, so every write could be. A get
// could be only if the history shows that its bytes have a source besides that provider.

import type { Fault, History, Operation, Stall } from './history';
import { afterAwake, awakeMs } from './stalls';

/** For the cluster to notice a partial fault. */
const GRACE_MS = 5000;
export const SERVED_WITHIN_MS = 4000;

export function isServed({ outcome, startMs, endMs }: Operation, stalls: Stall[]): boolean {
  const inTime = awakeMs(stalls, startMs, endMs) <= SERVED_WITHIN_MS;
  return ['ok', 'missing', 'CONFLICT'].includes(outcome) && inTime;
}

/**
 * When the grace ends, by what was known at `atMs`. A stall of half a lease may end leases, which is a
 * second fault, so the grace begins again after it.
 */
export function judgedFromMs(
  fault: Fault,
  { stalls, leaseMs }: Pick<History, 'stalls' | 'leaseMs'>,
  atMs: number,
): number {
  const last = stalls.findLast((s) => s.startMs < atMs && s.endMs - s.startMs >= leaseMs / 2);
  return afterAwake(stalls, Math.max(fault.endMs, last?.endMs ?? -Infinity), GRACE_MS);
}

export function owedDuring(fault: Fault, history: History): Operation[] {
  const { operations, stalls, leaseMs } = history;
  const untilMs = fault.lastsUntilMs ?? -Infinity;
  const near = operations.filter(({ endMs }) => endMs >= fault.endMs + GRACE_MS);
  return near.filter((operation) => {
    const { kind, key, client, hasty, outcome, startMs, endMs } = operation;
    if (startMs > untilMs || hasty) return false;
    const dueMs = afterAwake(stalls, startMs, SERVED_WITHIN_MS);
    const fromMs = judgedFromMs(fault, history, Math.min(endMs, dueMs));
    if (startMs < fromMs) return false;
    // Stalls used up its timeout before the cluster had had its time.
    if (outcome === 'TIMEOUT' && endMs - startMs >= SERVED_WITHIN_MS && endMs < dueMs) return false;
    const others = near.filter((other) => other.key === key && other !== operation);
    // A client's calls on a key run in turn, and the one ahead may be one that cannot be served.
    if (others.some((o) => o.client === client && o.startMs <= startMs && o.endMs > startMs))
      return false;
    if (kind === 'get') return hasHealthySource(operation, others, fromMs, leaseMs);
    return kind === 'put' || kind === 'del';
  });
}

/** Copies from before the fault do not count: earlier faults may have left only one of them. */
function hasHealthySource(
  get: Operation,
  others: Operation[],
  fromMs: number,
  leaseMs: number,
): boolean {
  const isSeen = ({ client, endMs }: Operation) =>
    endMs <= get.startMs - (client === get.client ? 0 : leaseMs);
  const changes = others.filter(
    ({ kind, outcome, startMs }) =>
      (kind === 'put' || kind === 'replicate') && outcome !== 'CONFLICT' && startMs <= get.endMs,
  );
  return changes
    .filter(
      (put) => put.kind === 'put' && put.outcome === 'ok' && put.startMs >= fromMs && isSeen(put),
    )
    .some((put) => changes.every((other) => other.endMs < put.startMs || isRedundant(other)));
}

function isRedundant({
  kind,
  outcome,
  flush,
  dramReplicas = 1,
  nvmeofReplicas = 0,
}: Operation): boolean {
  if (kind !== 'put') return false;
  const copies = Math.max(dramReplicas, nvmeofReplicas);
  return copies >= 2 || (copies === 0 && flush === 'eager' && outcome === 'ok');
}
