// What the cache case asks of each store. A *stage* is one shape of object, with which the cache is
// first filled. Each *work* of a stage is a few *steps*, and a step is one operation on every key.

import { KiB } from '../../../packages/runtime/sizes';

export const BATCH_KEYS = 32;
export const PARTS = ['lone', 'batch', 'exists', 'busy', 'pages'] as const;
export type Part = (typeof PARTS)[number];

/** An object is `pieces` × `pieceBytes`. */
export interface Shape {
  pieces: number;
  pieceBytes: number;
}

/** `existsGet` is an exists and then a get of the same keys, timed as one call. */
export type Call = 'put' | 'get' | 'exists' | 'existsGet';
/** `repeat` is a get of keys that the client has read twice. */
export type Timed = Call | 'repeat';

interface Step {
  call: Call;
  /** Without it, the step only prepares the next. */
  as?: Timed;
}

export interface Work {
  keysPerCall: number;
  maxKeys: number;
  /** A put begins on fresh keys. */
  steps: Step[];
  /** Whether an object's pieces lie apart, one in each layer. */
  scattered?: true;
  /** Whether another Python thread computes meanwhile. */
  busy?: true;
}

const timed = (...calls: Call[]): Step[] => calls.map((call) => ({ call, as: call }));
const FIRST_READ = timed('put', 'get');
const EVERY_READ: Step[] = [
  ...FIRST_READ,
  { call: 'get' },
  { call: 'get', as: 'repeat' },
  ...timed('put', 'existsGet'),
];
const EXISTS: Step[] = [{ call: 'put' }, ...timed('exists')];

const works = {
  lone: { keysPerCall: 1, maxKeys: 256, steps: EVERY_READ },
  batch: { keysPerCall: BATCH_KEYS, maxKeys: 1024, steps: EVERY_READ },
  exists: { keysPerCall: BATCH_KEYS, maxKeys: 2048, steps: EXISTS },
  busyLone: { keysPerCall: 1, maxKeys: 16, steps: FIRST_READ, busy: true },
  busyBatch: { keysPerCall: BATCH_KEYS, maxKeys: 256, steps: FIRST_READ, busy: true },
  busyExists: { keysPerCall: BATCH_KEYS, maxKeys: 256, steps: EXISTS, busy: true },
  contiguous: { keysPerCall: BATCH_KEYS, maxKeys: 256, steps: FIRST_READ },
  scattered: { keysPerCall: BATCH_KEYS, maxKeys: 256, steps: FIRST_READ, scattered: true },
} satisfies Record<string, Work>;
export type WorkName = keyof typeof works;
export const WORKS: Record<WorkName, Work> = works;

export interface Stage extends Shape {
  works: WorkName[];
}

const PAGES: Shape[] = [
  { pieces: 80, pieceBytes: 4 * KiB },
  { pieces: 64, pieceBytes: 32 * KiB },
];

export const objectBytes = ({ pieces, pieceBytes }: Shape): number => pieces * pieceBytes;

/** A client's source or destination: so little of the pool that no key is evicted before its gets. */
export const bufferBytes = (poolBytes: number): number => Math.floor(poolBytes / 16);

/** A step has at least two calls, since its first is not counted. */
export const largestObjectBytes = (poolBytes: number): number =>
  Math.floor(bufferBytes(poolBytes) / (2 * BATCH_KEYS));

/** Whole calls only. */
export function keysOf({ keysPerCall, maxKeys }: Work, shape: Shape, poolBytes: number): number {
  const fitting = Math.min(maxKeys, bufferBytes(poolBytes) / objectBytes(shape));
  return Math.floor(fitting / keysPerCall) * keysPerCall;
}

/** `exists` and `busy` run at the first size only. `busy` brings the quiet works that it is set against. */
export function stagesOf(sizes: number[], parts: Part[]): Stage[] {
  const sized = sizes.map((pieceBytes, index): Stage => {
    const isBusy = index === 0 && parts.includes('busy');
    const quiet = (['lone', 'batch', 'exists'] as const).filter(
      (name) => isBusy || (parts.includes(name) && (index === 0 || name !== 'exists')),
    );
    const busy: WorkName[] = isBusy ? ['busyLone', 'busyBatch', 'busyExists'] : [];
    return { pieces: 1, pieceBytes, works: [...quiet, ...busy] };
  });
  const pages = parts.includes('pages') ? PAGES : [];
  return [
    ...sized.filter((stage) => stage.works.length > 0),
    ...pages.map((shape): Stage => ({ ...shape, works: ['contiguous', 'scattered'] })),
  ];
}
