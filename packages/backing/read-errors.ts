// The errors that a read gives, the same for every kind of backing store.

import { TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';

export const missingObject = (key: Buffer) =>
  new TorteError('NOT_FOUND', `${quoteKey(key)} is not in the backing store`);

export const changedObject = (key: Buffer) =>
  new TorteError('CONFLICT', `${quoteKey(key)} changed in the backing store: read it again`);

export function checkRange(key: Buffer, sizeBytes: number, start: number, length: number): void {
  if (start + length <= sizeBytes) return;
  throw new TorteError(
    'INVALID',
    `${quoteKey(key)} has ${sizeBytes} bytes, so ${length} cannot be read from ${start}`,
  );
}
