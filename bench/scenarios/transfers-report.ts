// The report of `torte bench transfers`: its JSON shape and its text form.

import { formatSize } from '../../packages/runtime/sizes';
import type { RawTcpRow } from '../harness/baselines';
import { TIMED_PASSES } from '../harness/measure';
import type { Figures } from '../harness/put-get';
import { formatTable, whole, type Column } from '../harness/table';

export interface TransferRow {
  transport: string;
  sizeBytes: number;
  put: Figures;
  get: Figures;
  memcpyGbPerSecond: number;
}

export interface Report {
  version: 1;
  machine: { cpu: string; cores: number; node: string };
  workingSetBytes: number;
  transfers: TransferRow[];
  rawTcp: RawTcpRow[];
}

const rate = (gbPerSecond: number) => gbPerSecond.toFixed(2);

const TRANSFER_COLUMNS: Column<TransferRow>[] = [
  { heading: 'transport', cell: (row) => row.transport, text: true },
  { heading: 'size', cell: (row) => formatSize(row.sizeBytes) },
  { heading: 'put GB/s', cell: (row) => rate(row.put.gbPerSecond) },
  { heading: 'get GB/s', cell: (row) => rate(row.get.gbPerSecond) },
  { heading: 'memcpy GB/s', cell: (row) => rate(row.memcpyGbPerSecond) },
  { heading: 'put p50 µs', cell: (row) => whole(row.put.p50Us) },
  { heading: 'put p99 µs', cell: (row) => whole(row.put.p99Us) },
  { heading: 'get p50 µs', cell: (row) => whole(row.get.p50Us) },
  { heading: 'get p99 µs', cell: (row) => whole(row.get.p99Us) },
];

const RAW_TCP_COLUMNS: Column<RawTcpRow>[] = [
  { heading: 'raw TCP on loopback', cell: (row) => row.method, text: true },
  { heading: 'streams', cell: (row) => `${row.streams}` },
  { heading: 'congestion', cell: (row) => row.congestion, text: true },
  { heading: 'GB/s', cell: (row) => rate(row.gbPerSecond) },
];

export function formatReport({ machine, workingSetBytes, transfers, rawTcp }: Report): string {
  return [
    `${machine.cpu}, ${machine.cores} cores, Node ${machine.node}\n` +
      `${formatSize(workingSetBytes)} working set, checksums on, bytes verified`,
    formatTable(TRANSFER_COLUMNS, transfers),
    ...(rawTcp.length > 0 ? [formatTable(RAW_TCP_COLUMNS, rawTcp)] : []),
    `GB/s (10^9 bytes) is the median of ${TIMED_PASSES} passes, with several batches in flight.\n` +
      'Latency is of one operation at a time. memcpy is one thread, and checks nothing.',
  ].join('\n\n');
}
