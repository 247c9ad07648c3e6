// Which operations the healthy part of the cluster could serve during a partial fault. One provider
// of four is affected, and no put asks for more than three copies, so every write could be. A get
// could be only if the history shows that its bytes have a source besides that provider.

import type { Fault, Operation } from './history';

/** For the cluster to notice a partial fault. */
export const GRACE_MS = 5000;
export const SERVED_WITHIN_MS = 4000;

export function isServed({ outcome, startMs, endMs }: Operation): boolean {
  return ['ok', 'missing', 'CONFLICT'].includes(outcome) && endMs - startMs <= SERVED_WITHIN_MS;
}

export function owedDuring(fault: Fault, operations: Operation[], leaseMs: number): Operation[] {
  const [fromMs, untilMs] = [fault.endMs + GRACE_MS, fault.lastsUntilMs ?? -Infinity];
  const near = operations.filter(({ endMs }) => endMs >= fromMs);
  return near.filter((operation) => {
    const { kind, key, client, hasty, startMs } = operation;
    if (startMs < fromMs || startMs > untilMs || hasty) return false;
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
