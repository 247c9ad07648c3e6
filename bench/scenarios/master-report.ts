// The report of `torte bench master`: its JSON shape and its text form.

import type { JournalRates } from './master-journals';
import { formatTable, whole } from '../harness/table';

/** Keys a second, and the microseconds of CPU that the Master's process spent on each. */
export interface Rate {
  perSecond: number;
  cpuUs: number;
}

export interface Rates {
  objects: number;
  exists: Rate;
  lookups: Rate;
  /** Each overwrites a key, and comes with its allocation. */
  commits: Rate;
}

export interface MasterReport {
  version: 1;
  atTenth: Rates;
  atFull: Rates;
  /** Of new keys, from a tenth to all, with the probe running. */
  fill: Rate;
  /** The growth of the resident set over that stretch. */
  bytesPerObject: number;
  longestWaitMs: { growing: number; snapshot: number | null; providerLost: number };
  /** Lookups from one client while the others only renew, and then shared among them all. */
  clients: { count: number; connected: Rate; busy: Rate };
  journals: JournalRates;
  idlePercentOfCore: { master: number; provider: number };
}

const share = (part: number, all: number) => `${Math.round((100 * part) / all)}%`;

export function formatMasterReport(report: MasterReport): string {
  const { atTenth, atFull, clients, longestWaitMs: waits, idlePercentOfCore: idle } = report;
  const { fileGbPerSecond: file, etcdGbPerSecond: etcd } = report.journals;
  const table = formatTable(
    [
      { heading: 'a second', cell: (kind) => kind, text: true },
      { heading: `at ${whole(atTenth.objects)}`, cell: (kind) => whole(atTenth[kind].perSecond) },
      { heading: `at ${whole(atFull.objects)}`, cell: (kind) => whole(atFull[kind].perSecond) },
      { heading: 'kept', cell: (kind) => share(atFull[kind].perSecond, atTenth[kind].perSecond) },
      { heading: 'Master CPU µs', cell: (kind) => atFull[kind].cpuUs.toFixed(2) },
    ],
    ['exists', 'lookups', 'commits'] as const,
  );
  const kept = ({ perSecond }: Rate) => share(perSecond, atFull.lookups.perSecond);
  return [
    `${table}\n`,
    `new keys      ${whole(report.fill.perSecond)} a second, ${whole(report.bytesPerObject)} bytes each`,
    `longest wait  ${whole(waits.growing)} ms as the index grew, ` +
      (waits.snapshot === null
        ? 'no snapshot seen, '
        : `${whole(waits.snapshot)} ms in a snapshot, `) +
      `${whole(waits.providerLost)} ms as a provider was lost`,
    `clients       with ${clients.count} connected, lookups keep ${kept(clients.connected)} ` +
      `of their rate; with all of them asking, ${kept(clients.busy)}`,
    `128 KiB puts  ${file.toFixed(2)} GB/s with the journal in a file; ` +
      (etcd === null
        ? 'for etcd, install it or give --etcd'
        : `${etcd.toFixed(2)} GB/s (${share(etcd, file)}) in etcd`),
    `idle          Master ${idle.master.toFixed(2)}% of a core, provider ${idle.provider.toFixed(2)}%`,
  ].join('\n');
}
