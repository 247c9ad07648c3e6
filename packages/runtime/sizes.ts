// Byte units, and the parsing and formatting of sizes such as 4GiB.

import { TorteError } from './errors';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const TiB = 1024 * GiB;

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
const SIZE = /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])i?)?b?$/i;

/** Reads `4GiB`, `4Gi`, `4g`, `4 gb`, `1.5G` or a count of bytes. Units are powers of 1,024. */
export function parseSize(size: string | number): number {
  const match = SIZE.exec(String(size).trim());
  const unit = match?.[2] ? 'kmgtp'.indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = match ? Math.floor(Number(match[1]) * KiB ** unit) : NaN;
  if (!Number.isSafeInteger(bytes)) {
    throw new TorteError(
      'INVALID',
      `${JSON.stringify(size)} is not a size: write one such as 512MiB, 4g or 1.5G`,
    );
  }
  return bytes;
}

export function formatSize(bytes: number): string {
  let unit = 0;
  const rounded = (): number => Number((bytes / KiB ** unit).toFixed(1));
  while (unit < UNITS.length - 1 && rounded() >= KiB) unit++;
  return `${rounded()} ${UNITS[unit]}`;
}
