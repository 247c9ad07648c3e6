// When the design lets a version read as missing: every copy is gone, and the backing store has
// nothing for the key. Freezes, partitions and the deaths of Masters excuse no loss. A provider that
// is away hides its copies, but only until it returns.

import type { Fault, Operation } from './history';

/** Whether it may remove the key's object from the backing store, other than to clear up. */
export function mayUnflush({ kind, flush, final }: Operation): boolean {
  if (final) return false;
  return kind === 'del' || flush === 'none' || (kind === 'put' && flush === undefined);
}

/** The fewest copies that `put` may have been left with. `others` are on its key. */
function copiesOf(
  put: Operation,
  others: Operation[],
): { dram: number; ssd: number; flushed: boolean } {
  // A replicate that did not complete may still have changed the configuration.
  const changes = others.filter(
    (other) =>
      other.kind === 'replicate' &&
      (other.outcome === 'ok'
        ? put.version === undefined || other.version === put.version
        : other.endMs >= put.startMs),
  );
  const fewest = (tier: 'dramReplicas' | 'nvmeofReplicas', unstated: number) =>
    changes.reduce(
      (least, change) => Math.min(least, change[tier] ?? least),
      put[tier] ?? unstated,
    );
  const flushed = put.flush === 'eager' && put.outcome === 'ok' && !changes.some(mayUnflush);
  return { dram: fewest('dramReplicas', 1), ssd: fewest('nvmeofReplicas', 0), flushed };
}

/** Whether, during `step`, every copy of `put` that is left may have been on a provider that was away. */
export function mayBeHidden(
  put: Operation,
  others: Operation[],
  faults: Fault[],
  step: Operation,
): boolean {
  const begun = faults.filter(({ startMs }) => startMs <= step.endMs);
  const away = begun.filter(({ awayUntilMs = -Infinity }) => awayUntilMs >= step.startMs);
  if (away.length === 0) return false;
  const { dram, ssd, flushed } = copiesOf(put, others);
  const since = begun.filter((fault) => fault.endMs >= put.startMs && !away.includes(fault));
  const destroyed = (tier: Fault['destroys']) =>
    since.filter(({ destroys }) => destroys === tier).length;
  return (
    !flushed &&
    away.length + destroyed('dram') >= dram &&
    away.length + Math.min(1, destroyed('ssd')) >= ssd
  );
}

/** The earliest that faults may have destroyed `put`, or Infinity. */
export function destroyedFromMs(put: Operation, others: Operation[], faults: Fault[]): number {
  const { dram, ssd, flushed } = copiesOf(put, others);
  // Only one provider's disk is ever damaged, and copies never share a provider.
  if (ssd >= 2 || flushed) return Infinity;

  const since = faults.filter(({ endMs }) => endMs >= put.startMs);
  const nthMs = (tier: Fault['destroys'], copies: number) =>
    copies === 0
      ? 0
      : (since.filter(({ destroys }) => destroys === tier)[copies - 1]?.startMs ?? Infinity);
  // With no replicas asked for, the one cached copy may be in either tier.
  if (dram + ssd === 0) return Math.min(nthMs('dram', 1), nthMs('ssd', 1));
  return Math.max(nthMs('dram', dram), nthMs('ssd', ssd));
}

/** From when the backing store certainly has some version of the key for good, or Infinity. */
export function backedFromMs(operations: Operation[]): number {
  if (operations.some(mayUnflush)) return Infinity;
  return operations
    .filter(({ kind, flush, outcome }) => kind === 'put' && flush === 'eager' && outcome === 'ok')
    .reduce((first, { endMs }) => Math.min(first, endMs), Infinity);
}
