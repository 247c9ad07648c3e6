// The speed targets, and how near the results come. A target with nothing to compare is never met.

import { formatSize, KiB, MiB } from '../../packages/runtime/sizes';
import { median } from '../harness/measure';
import { EXISTS_BATCH } from './measured-store';
import { TRANSPORTS, type Name, type Operation, type Results, type SizeFigures } from './results';

/** Multiples of Mooncake's throughput. */
const GOALS = new Map([
  [16 * KiB, { get: 3, put: 2, shm: 5 }],
  [128 * KiB, { get: 2, put: 1.5, shm: 3 }],
  [MiB, { get: 2, put: 1.3, shm: 3 }],
  [16 * MiB, { get: 2, put: 1.3, shm: 3 }],
]);
const MEMCPY_GOAL = 0.7;
/** Of the TypeScript client's throughput on the same transport, from this size up. */
const PYTHON_GOAL = 0.8;
const PYTHON_FROM_BYTES = 128 * KiB;

/** GB/s of a tuned Mooncake 0.3.12 on two EPYC cores, where two sendfile streams carried 13.2. */
const REFERENCE_RAW_TCP = 13.2;
const REFERENCE = new Map([
  [16 * KiB, { put: 0.49, get: 0.55 }],
  [128 * KiB, { put: 2.3, get: 2.4 }],
  [MiB, { put: 3.6, get: 3.8 }],
  [16 * MiB, { put: 3.6, get: 3.4 }],
]);

export interface Verdict {
  target: string;
  goal: string;
  ratio?: number;
  outcome: 'met' | 'missed' | 'not measured';
}

/** The median pass, in the store's best way of being called. */
export function rateOf(size: SizeFigures, name: Name, operation: Operation): number | undefined {
  const ways = size.stores[name]?.gbPerSecond;
  return ways && Math.max(...ways.map((passes) => median(passes.map((each) => each[operation]))));
}

export function zeroCopyRate({ rawTcp }: Results): number {
  return Math.max(
    ...rawTcp.filter(({ method }) => method === 'sendfile').map((row) => row.gbPerSecond),
  );
}

export function estimateMooncake(
  results: Results,
  { sizeBytes }: SizeFigures,
  operation: 'put' | 'get',
): number | undefined {
  const reference = REFERENCE.get(sizeBytes)?.[operation];
  return reference && (reference / REFERENCE_RAW_TCP) * zeroCopyRate(results);
}

export function judge(
  target: string,
  relation: '≥' | '>' | '≤' | '<',
  goal: number,
  ours?: number,
  theirs?: number,
): Verdict {
  const stated = { target, goal: `${relation} ${goal}×` };
  if (ours === undefined || theirs === undefined) return { ...stated, outcome: 'not measured' };
  const ratio = ours / theirs;
  const isMet = { '≥': ratio >= goal, '>': ratio > goal, '≤': ratio <= goal, '<': ratio < goal }[
    relation
  ];
  return { ...stated, ratio, outcome: isMet ? 'met' : 'missed' };
}

export function verdicts(results: Results): Verdict[] {
  const [throughput, python, latency]: Verdict[][] = [[], [], []];
  for (const size of results.sizes) {
    const goals = GOALS.get(size.sizeBytes);
    if (!goals) continue;
    const { tcp, shm, mooncake, redis } = size.stores;
    const label = formatSize(size.sizeBytes);
    const peer = mooncake ? 'Mooncake' : 'Mooncake (estimated)';
    for (const operation of ['get', 'put'] as const) {
      const theirs =
        rateOf(size, 'mooncake', operation) ?? estimateMooncake(results, size, operation);
      const [overTcp, overShm] = [rateOf(size, 'tcp', operation), rateOf(size, 'shm', operation)];
      const what = `${operation}, ${label}`;
      throughput.push(
        judge(`tcp ${what}, to ${peer}`, '≥', goals[operation], overTcp, theirs),
        judge(`shm ${what}, to ${peer}`, '≥', goals.shm, overShm, theirs),
      );
      if (size.sizeBytes >= MiB) {
        throughput.push(
          judge(`shm ${what}, to memcpy`, '≥', MEMCPY_GOAL, overShm, size.memcpyGbPerSecond),
        );
      }
      for (const transport of size.sizeBytes >= PYTHON_FROM_BYTES ? TRANSPORTS : []) {
        const [ours, typeScript] = [
          rateOf(size, `python-${transport}`, operation),
          rateOf(size, transport, operation),
        ];
        python.push(
          judge(`Python ${transport} ${what}, to TypeScript`, '≥', PYTHON_GOAL, ours, typeScript),
          judge(`Python ${transport} ${what}, to ${peer}`, '>', 1, ours, theirs),
        );
      }
      for (const rank of ['p50', 'p99'] as const) {
        const times = [tcp, mooncake].map((store) => store?.latency[operation][`${rank}Us`]);
        latency.push(judge(`${rank} of tcp ${what}, to Mooncake`, '≤', 1, times[0], times[1]));
      }
    }
    if (size.sizeBytes === 16 * KiB) {
      const times = [shm, redis].map((store) => store?.latency.repeat.p50Us);
      latency.push(judge(`p50 of shm repeat get, ${label}, to Redis`, '<', 1, times[0], times[1]));
    }
  }
  const { tcp, mooncake } = results.existsKeysPerSecond;
  return [
    ...throughput,
    ...python,
    ...latency,
    judge(`exists at batch ${EXISTS_BATCH}, to Mooncake`, '≥', 1, tcp, mooncake),
  ];
}
