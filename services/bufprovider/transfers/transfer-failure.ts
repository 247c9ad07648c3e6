// Says why a transfer that a provider initiated did not complete.

import { damageOf, type TransferResult } from '../../../packages/engine';
import { TorteError, TransientError } from '../../../packages/runtime/errors';

export const canceledError = (): TorteError =>
  new TransientError('UNAVAILABLE', 'the transfer was canceled at its initiator');

/** For a verified read that could choose among copies. */
export function readFailure(result: TransferResult): TorteError {
  const faults = result.faults.filter(({ cause }) => cause !== 'canceled');
  const allDamaged = faults.length > 0 && faults.length === damageOf(faults).length;
  if (result.state === 'CANCELED' || !allDamaged) return failureOf('read', result);
  return new TorteError(
    'CORRUPT',
    `a shard has no intact copy (segment ${faults[0].segmentId}: ${faults[0].message}): ` +
      'put the key again',
  );
}

export function failureOf(verb: string, { faults }: TransferResult): TorteError {
  const fault = faults.find(({ cause }) => cause !== 'canceled');
  if (!fault) return canceledError();
  const what = `cannot ${verb} segment ${fault.segmentId} (${fault.message})`;
  if (fault.cause === 'out-of-range') return new TorteError('INVALID', what);
  if (fault.cause === 'io' && /no space left|quota exceeded/i.test(fault.message)) {
    return new TorteError('FULL', `${what}: free some space on its disk`);
  }
  return new TransientError('UNAVAILABLE', `${what}: see \`torte status\` and its provider's log`);
}
