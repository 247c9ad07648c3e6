// What one measuring process is to do, and how that follows from the options of `npm run bench`.

import { constants } from 'node:buffer';
import { formatSize, GiB, MiB, parseSize } from '../../packages/runtime/sizes';
import { UsageError } from '../../packages/runtime/usage-error';
import { MIN_BLOCK_BYTES } from '../harness/working-set';
import { largestObjectBytes, PARTS, stagesOf, type Stage } from './cache/workload';
import { ALL_NAMES, PEERS, type Conditions, type Name } from './results';

export const CASES = ['store', 'cache'] as const;
export const CLIENTS = ALL_NAMES.filter((name) => !PEERS.includes(name));
export const DEFAULT_SIZES = '16KiB,128KiB,1MiB,16MiB';
export const DEFAULT_SECONDS = { store: 210, cache: 150 };
const [LEAST_POOL_BYTES, MOST_POOL_BYTES] = [2 * GiB, 16 * GiB];

interface Common {
  seconds: number;
  out: string;
  stores: Name[];
  /** The bin directories of their virtual environments. */
  mooncake?: string;
  python?: string;
  absent: Conditions['absent'];
}

export type StorePlan = Common & { case: 'store'; sizes: number[]; workingSetBytes: number };
export type CachePlan = Common & { case: 'cache'; stages: Stage[]; poolBytes: number };
export type Plan = StorePlan | CachePlan;

export type Options = Record<'workingSet' | 'pool' | 'parts' | 'clients' | 'peers', string> &
  Partial<Record<'case' | 'sizes' | 'seconds', string>>;

function chosen<T extends string>(option: string, value: string, known: readonly T[]): T[] {
  const asked = value === 'none' ? [] : value.split(',');
  if (asked.some((name) => !known.includes(name as T))) {
    throw new UsageError(`--${option} takes none, or some of ${known.join(',')}`);
  }
  return known.filter((name) => asked.includes(name));
}

function commonOf(options: Options, name: Plan['case'], peers: Name[], out: string): Common {
  const seconds = Number(options.seconds ?? DEFAULT_SECONDS[name]);
  if (!(seconds > 0 && seconds < Infinity))
    throw new UsageError('--seconds must be a number above 0');
  const stores = [
    ...chosen('clients', options.clients, CLIENTS),
    ...chosen('peers', options.peers, PEERS).filter((peer) => peers.includes(peer)),
  ];
  const absent: Common['absent'] = {};
  for (const store of [...CLIENTS, ...peers].filter((each) => !stores.includes(each)))
    absent[store] = `left out by --${peers.includes(store) ? 'peers' : 'clients'}`;
  return { seconds, out, stores, absent };
}

function storePlan(options: Options, sizes: number[], out: string): StorePlan {
  const workingSetBytes = parseSize(options.workingSet);
  if (workingSetBytes < MiB || workingSetBytes > constants.MAX_LENGTH) {
    throw new UsageError(`--working-set must be from 1 MiB to ${formatSize(constants.MAX_LENGTH)}`);
  }
  if (sizes.some((bytes) => bytes < 1 || bytes > workingSetBytes)) {
    throw new UsageError('each of --sizes must be from 1 byte to the --working-set');
  }
  return { case: 'store', sizes, workingSetBytes, ...commonOf(options, 'store', PEERS, out) };
}

/** Beside the store case, it takes what suits it of the options, which may be nothing. */
function cachePlans(options: Options, sizes: number[], out: string): CachePlan[] {
  const poolBytes = parseSize(options.pool);
  if (poolBytes < LEAST_POOL_BYTES || poolBytes > MOST_POOL_BYTES) {
    const range = `${formatSize(LEAST_POOL_BYTES)} to ${formatSize(MOST_POOL_BYTES)}`;
    throw new UsageError(`--pool must be from ${range}`);
  }
  const isAlone = options.case === 'cache';
  const largest = largestObjectBytes(poolBytes);
  const usable = sizes.filter((bytes) => bytes >= MIN_BLOCK_BYTES && bytes <= largest);
  if (isAlone && options.sizes !== undefined && usable.length < sizes.length) {
    const range = `${formatSize(MIN_BLOCK_BYTES)} to ${formatSize(largest)}`;
    throw new UsageError(`in a --pool of this size, each of --sizes must be from ${range}`);
  }
  const stages = stagesOf(usable, chosen('parts', options.parts, PARTS));
  const common = commonOf(options, 'cache', ['mooncake'], out);
  if (stages.length > 0 && common.stores.length > 0)
    return [{ case: 'cache', stages, poolBytes, ...common }];
  if (isAlone) throw new UsageError('--parts, --clients and --peers leave nothing to measure');
  return [];
}

export function plansOf(options: Options, out: string): Plan[] {
  if (options.case !== undefined && !CASES.some((name) => name === options.case))
    throw new UsageError(`--case takes ${CASES.join(' or ')}`);
  const sizes = (options.sizes ?? DEFAULT_SIZES).split(',').map((size) => parseSize(size));
  return [
    ...(options.case === 'cache' ? [] : [storePlan(options, sizes, out)]),
    ...(options.case === 'store' ? [] : cachePlans(options, sizes, out)),
  ];
}
