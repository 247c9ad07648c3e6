// The results of the cache case, and the figures that follow from them.

import { formatSize } from '../../../packages/runtime/sizes';
import { gbPerSecond, type Latency } from '../../harness/measure';
import type { Conditions, Name } from '../results';
import { objectBytes, WORKS, type Shape, type Timed, type WorkName } from './workload';

/** Torte's clients share one cluster. */
export type Server = 'torte' | 'mooncake';
export const serverOf = (name: Name): Server => (name === 'mooncake' ? 'mooncake' : 'torte');

/** Of all the counted calls in all rounds. */
export interface CallTimes extends Latency {
  meanUs: number;
}

export type ByWork<T> = Partial<Record<WorkName, Partial<Record<Timed, T>>>>;

export interface StageFigures extends Shape {
  rounds: number;
  /** Objects evicted during those rounds. */
  evictions: Partial<Record<Server, number>>;
  stores: Partial<Record<Name, ByWork<CallTimes>>>;
}

export interface CacheResults extends Conditions {
  poolBytes: number;
  switchIntervalUs: Partial<Record<Name, number>>;
  stages: StageFigures[];
}

/** Each call that is timed beside a busy thread, with the work that times it without one. */
export const BUSY_CALLS = [
  { label: 'lone put', busy: 'busyLone', quiet: 'lone', call: 'put' },
  { label: 'lone get', busy: 'busyLone', quiet: 'lone', call: 'get' },
  { label: 'batch put', busy: 'busyBatch', quiet: 'batch', call: 'put' },
  { label: 'batch get', busy: 'busyBatch', quiet: 'batch', call: 'get' },
  { label: 'exists', busy: 'busyExists', quiet: 'exists', call: 'exists' },
] as const;

export const labelOf = ({ pieces, pieceBytes }: Shape): string =>
  `${pieces > 1 ? `${pieces} × ` : ''}${formatSize(pieceBytes)}`;

export const timesOf = (stage: StageFigures, name: Name, work: WorkName, call: Timed) =>
  stage.stores[name]?.[work]?.[call];

/** GB/s over all the calls, so that the few which wait for an eviction count. */
export function rateOf(stage: StageFigures, name: Name, work: WorkName, call: Timed) {
  const times = timesOf(stage, name, work, call);
  return times && gbPerSecond(WORKS[work].keysPerCall * objectBytes(stage), times.meanUs / 1e6);
}

/** What a busy thread adds to the median call. */
export function addedUs(
  stage: StageFigures,
  name: Name,
  { busy, quiet, call }: (typeof BUSY_CALLS)[number],
): number | undefined {
  const [beside, alone] = [timesOf(stage, name, busy, call), timesOf(stage, name, quiet, call)];
  return beside && alone && beside.p50Us - alone.p50Us;
}
