// The page's four charts of recent traffic.

import type { Sample } from './api.js';
import { binaryScale, decimalScale, logScale, shareScale } from './chart-scale.js';
import { Chart, type ChartSpec, type Series } from './chart.js';
import { byId } from './dom.js';
import { byteRate, duration, percent, rate } from './format.js';

const sum = (rates: Record<string, number>) => Object.values(rates).reduce((a, b) => a + b, 0);
const operations = ({ operations: { get, put, other } }: Sample) => get + put + other;

function shareOfReads({ reads }: Sample, part: number): number | undefined {
  return sum(reads) > 0 ? part / sum(reads) : undefined;
}

const transport = (name: keyof Sample['bytes'], label: string, look: string): Series => ({
  label,
  look,
  value: ({ bytes }) => bytes[name],
  optional: true,
});

const latency = (name: 'get' | 'put', look: string): Series[] => [
  { label: `${name} p50`, look, value: ({ latencyUs }) => latencyUs[name]?.p50 },
  { label: `${name} p99`, look: `${look} dashed`, value: ({ latencyUs }) => latencyUs[name]?.p99 },
];

const hits = (name: keyof Sample['reads'], label: string, look: string): Series => ({
  label,
  look,
  value: (sample) => shareOfReads(sample, sample.reads[name]),
  optional: name !== 'dram',
});

const SPECS: ChartSpec[] = [
  {
    id: 'throughput',
    title: 'Throughput',
    series: [
      transport('shm', 'shared memory', 'blue'),
      transport('tcp', 'TCP', 'teal'),
      transport('rdma', 'RDMA', 'violet'),
      transport('nvmeof', 'NVMe-oF', 'amber'),
      transport('local', 'local', 'grey'),
    ],
    stacked: true,
    scale: binaryScale,
    format: byteRate,
    headline: ({ bytes }) => sum(bytes),
    caption: 'all transports',
    isBusy: ({ bytes }) => sum(bytes) > 0,
    idle: 'No bytes have moved',
  },
  {
    id: 'operations',
    title: 'Operations',
    series: [
      { label: 'get', look: 'blue', value: (sample) => sample.operations.get },
      { label: 'put', look: 'amber', value: (sample) => sample.operations.put },
      { label: 'other', look: 'grey', value: (sample) => sample.operations.other, optional: true },
      { label: 'failed', look: 'red', value: (sample) => sample.operations.failed, optional: true },
    ],
    scale: decimalScale,
    format: rate,
    headline: operations,
    caption: 'all clients',
    isBusy: (sample) => operations(sample) > 0,
    idle: 'No operations',
  },
  {
    id: 'latency',
    title: 'Latency',
    series: [...latency('get', 'blue'), ...latency('put', 'amber')],
    scale: logScale,
    format: duration,
    headline: ({ latencyUs }) => latencyUs.get?.p50,
    caption: 'median get',
    isBusy: ({ latencyUs }) => Boolean(latencyUs.get ?? latencyUs.put),
    idle: 'No gets or puts',
  },
  {
    id: 'hit-ratio',
    title: 'Hit ratio',
    series: [
      hits('dram', 'DRAM', 'blue'),
      hits('ssd', 'SSD', 'violet'),
      hits('backing', 'backing store', 'amber'),
    ],
    stacked: true,
    scale: shareScale,
    format: percent,
    headline: (sample) => shareOfReads(sample, sum(sample.reads) - sample.reads.missed),
    caption: 'reads that found their key',
    isBusy: ({ reads }) => sum(reads) > 0,
    idle: 'No reads',
  },
];

export class Traffic {
  private readonly charts = SPECS.map((spec) => new Chart(spec));
  private readonly spans = byId('spans');
  private history: Sample[] = [];

  constructor() {
    byId('charts').append(...this.charts.map(({ element }) => element));
    this.spans.addEventListener('change', () => this.update(this.history));
  }

  update(history: Sample[]): void {
    this.history = history;
    const minutes = Number(this.spans.querySelector<HTMLInputElement>(':checked')?.value);
    for (const chart of this.charts) chart.update(history, minutes * 60_000);
  }
}
