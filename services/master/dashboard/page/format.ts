// Formats numbers for display: three digits and a unit.

const threeDigits = (value: number) => String(Number(value.toPrecision(3)));

function scaled(value: number, base: number, units: string[]): string {
  let unit = 0;
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= base;
  return `${threeDigits(value)}${units[unit]}`;
}

export const bytes = (value: number) =>
  scaled(value, 1024, [' B', ' KiB', ' MiB', ' GiB', ' TiB', ' PiB']);
export const byteRate = (perSecond: number) => `${bytes(perSecond)}/s`;
export const rate = (perSecond: number) => `${scaled(perSecond, 1000, ['', 'k', 'M'])}/s`;
export const duration = (us: number) => scaled(us, 1000, [' µs', ' ms', ' s']);
export const count = (value: number) => value.toLocaleString('en-US');
export const counted = (value: number, one: string, many = `${one}s`) =>
  `${count(value)} ${value === 1 ? one : many}`;

/** Rounds down, so that 100% means all. */
export const percent = (share: number) => `${Math.floor(share * 1000 + 1e-6) / 10}%`;

export const timeOfDay = (atMs: number) => new Date(atMs).toLocaleTimeString('en-GB');

export const TIER_LABELS = { dram: 'DRAM', ssd: 'SSD' } as const;
