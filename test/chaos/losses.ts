// When the design lets a version read as missing: every copy is gone, and the backing store has
// nothing for the key. Freezes, partitions and the deaths of Masters excuse no loss.

import type { Fault, Operation } from './history';

/** Whether it may remove the key's object from the backing store, other than to clear up. */
export function mayUnflush({ kind, flush, final }: Operation): boolean {
  if (final) return false;
  return kind === 'del' || flush === 'none' || (kind === 'put' && flush === undefined);
}

/** The earliest that faults may have destroyed `put`, or Infinity. `others` are on its key. */
export function destroyedFromMs(put: Operation, others: Operation[], faults: Fault[]): number {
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
  const [dram, ssd] = [fewest('dramReplicas', 1), fewest('nvmeofReplicas', 0)];

  // Only one provider's disk is ever damaged, and copies never share a provider.
  if (ssd >= 2) return Infinity;
  if (put.flush === 'eager' && put.outcome === 'ok' && !changes.some(mayUnflush)) return Infinity;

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
