import { check } from './checker';
import type { Fault, History, Operation, Sighting } from './history';

type More = Partial<Operation>;
const LEASE_MS = 100;
const TIMEOUT = { outcome: 'TIMEOUT', version: undefined };
const EAGER = { flush: 'eager' } as const;

/** Each takes 1 ms. Client 1 writes and client 2 reads, and put `n` has version `n`. */
const op = (kind: Operation['kind'], startMs: number, more: More): Operation => ({
  ...{ kind, key: 'k', client: 1, outcome: 'ok', startMs, endMs: startMs + 1 },
  ...more,
});
const value = (n: number) => ({ writer: n, version: n, size: 8 });
const put = (atMs: number, n: number, more: More = {}) => op('put', atMs, { ...value(n), ...more });
const get = (atMs: number, n: number, more: More = {}) =>
  op('get', atMs, { client: 2, ...value(n), ...more });
const miss = (atMs: number) => op('get', atMs, { client: 2, outcome: 'missing' });
const del = (atMs: number, more: More = {}) => op('del', atMs, more);
const sync = (atMs: number) => op('sync', atMs, { client: 2, key: '' });
const unreadable = (atMs: number) =>
  op('get', atMs, { client: 2, outcome: 'UNAVAILABLE', final: true });
const fault = (startMs: number, destroys?: Fault['destroys']): Fault => ({
  kind: 'fault',
  target: 'p',
  startMs,
  endMs: startMs + 1,
  destroys,
});
const saw = (startMs: number, n?: number): Sighting => ({
  key: 'k',
  startMs,
  endMs: startMs + 1,
  ...(n ? value(n) : {}),
});

const kill = { faults: [fault(5, 'dram')] };
const away = { faults: [{ ...fault(5), awayUntilMs: 600 }] };
/** Progress is judged from 5,001 to 20,000, and the put at 6,000 is served. */
const partial = { faults: [{ ...fault(0), lastsUntilMs: 20_000 }] };
const served = put(6000, 1, { dramReplicas: 2 });
const failedGet = (atMs: number, more: More = {}) =>
  op('get', atMs, { client: 2, outcome: 'UNAVAILABLE', ...more });
const stalled = (...spans: [number, number][]) => ({
  ...partial,
  stalls: spans.map(([startMs, endMs]) => ({ startMs, endMs })),
});
/** 1,200 ms, in stalls too short to end a lease. */
const loaded = stalled(
  ...Array.from({ length: 30 }, (_, n): [number, number] => [7100 + 100 * n, 7140 + 100 * n]),
);
const twoPuts = [put(0, 1), put(10, 2)];
const twoLazy = [put(0, 1, { flush: 'lazy' }), put(10, 2, { flush: 'lazy' })];
const violations = (operations: Operation[], more?: Partial<History>) =>
  check({ leaseMs: LEASE_MS, operations, faults: [], sightings: [], stalls: [], ...more });

const ACCEPTED: [string, Operation[], Partial<History>?][] = [
  ['a put that is late only by stalls', [served, put(7000, 2, { endMs: 12_000 })], loaded],
  ['a timeout that stalls used up', [served, put(7000, 2, { ...TIMEOUT, endMs: 12_000 })], loaded],
  [
    'a failure just after a stall that ends leases',
    [served, failedGet(9000)],
    stalled([7000, 8500]),
  ],
  ['a get that is less than a lease late', [...twoPuts, get(50, 1)]],
  ['a timed-out put that lands late', [put(0, 1), put(10, 2, TIMEOUT), get(500, 1), get(900, 2)]],
  [
    'a timed-out put that never lands',
    [put(0, 1), put(10, 2, TIMEOUT), get(500, 1, { client: 1 })],
  ],
  ['a timed-out delete that lands', [put(0, 1), del(10, TIMEOUT), miss(500)]],
  [
    'overlapping puts in either order',
    [put(0, 2, { endMs: 20 }), put(5, 1, { client: 3 }), get(500, 2)],
  ],
  ['an only copy that is away, and returns', [put(0, 1), miss(500), get(900, 1)], away],
  ['the loss of an only copy', [put(0, 1), miss(500)], kill],
  ['an unreadable key that lost its only copy', [put(0, 1), unreadable(500)], kill],
  [
    'a backing store that skips and deletes',
    [...twoLazy, del(30)],
    { sightings: [saw(5), saw(20, 2), saw(40)] },
  ],
  ['a failure just after a path breaks', [put(4000, 2, TIMEOUT), served], partial],
  ['a failure after a path is mended', [served, put(21_000, 2, TIMEOUT)], partial],
  [
    'a hasty put that fails on a broken path',
    [served, put(7000, 2, { ...TIMEOUT, hasty: true })],
    partial,
  ],
  ['an only copy behind a broken path', [served, put(7000, 2), failedGet(8000)], partial],
  [
    'copies from before a path broke that cannot be read',
    [put(0, 1, { dramReplicas: 2 }), put(6000, 2, { key: 'other' }), failedGet(8000)],
    partial,
  ],
  [
    'a put that waits behind a get that cannot be served',
    [put(6000, 1), failedGet(7000, { client: 1, endMs: 11_000 }), put(7001, 2, TIMEOUT)],
    partial,
  ],
];

for (const [name, operations, more] of ACCEPTED) {
  test(`accepts ${name}`, () => expect(violations(operations, more)).toEqual([]));
}

const REJECTED: [string, string, Operation[], Partial<History>?][] = [
  ['bytes', 'mixed bytes', [put(0, 1), get(5, 1, { writer: -1 })]],
  ['bytes', 'a truncated value', [put(0, 1), get(5, 1, { size: 4 })]],
  ['bytes', "another key's value", [put(0, 1, { key: 'other' }), get(5, 1)]],
  ['bytes', 'old bytes under a new version', [...twoPuts, get(20, 1, { version: 2 })]],
  ['bytes', 'a refused put that is read', [put(0, 1, { outcome: 'FULL' }), get(5, 1)]],
  ['versions', 'a version given twice', [put(0, 1), put(0, 2, { key: 'other', version: 1 })]],
  ['versions', 'a version that falls', [put(0, 2), put(10, 1, { key: 'other' })]],
  ['outcome', 'an error that no fault explains', [put(0, 1, { outcome: 'INVALID' })]],
  ['order', 'a get that is more than a lease late', [...twoPuts, get(112, 1)]],
  ['order', 'a late get after a sync', [...twoPuts, sync(20), get(30, 1)]],
  ['order', "a get that misses its client's put", [...twoPuts, get(20, 1, { client: 1 })]],
  ['order', 'gets that go back', [...twoPuts, get(20, 2), get(30, 1)]],
  ['order', 'queued puts that swap', [put(0, 2, { endMs: 9 }), put(1, 1, { endMs: 9 })]],
  [
    'order',
    'a timed-out put that lands after the next',
    [put(0, 2, TIMEOUT), put(10, 1), get(500, 2)],
  ],
  ['order', 'a deleted value that returns', [put(0, 1), del(10), get(500, 1)]],
  ['order', 'a delete that finds nothing', [put(0, 1), del(10, { outcome: 'missing' })]],
  [
    'order',
    'two winners of one ifVersion',
    [put(0, 1), put(10, 2, { ifVersion: 1 }), put(10, 3, { ifVersion: 1, client: 3 })],
  ],
  ['order', 'a false conflict', [put(0, 1), del(10, { ifVersion: 1, outcome: 'CONFLICT' })]],
  ['order', 'a replicate of an old version', [...twoPuts, op('replicate', 20, { version: 1 })]],
  ['order', 'a miss after the provider has returned', [put(0, 1), miss(900)], away],
  ['order', 'two copies hidden by one absence', [put(0, 1, { dramReplicas: 2 }), miss(500)], away],
  ['order', 'a flushed version that is hidden', [put(0, 1, EAGER), miss(500)], away],
  [
    'order',
    'a value that returns after it was deleted while away',
    [put(0, 1), del(500, { outcome: 'missing' }), get(900, 1)],
    away,
  ],
  ['order', 'a loss to a harmless fault', [put(0, 1), miss(500)], { faults: [fault(5)] }],
  ['order', 'a loss to a kill before the put', [put(10, 1), miss(500)], kill],
  ['order', 'a loss before the kill', [put(0, 1), miss(500)], { faults: [fault(600, 'dram')] }],
  ['order', 'a loss of two copies to one kill', [put(0, 1, { dramReplicas: 2 }), miss(500)], kill],
  [
    'order',
    'a loss of two SSD copies',
    [put(0, 1, { nvmeofReplicas: 2 }), miss(500)],
    { faults: [fault(5, 'dram'), fault(6, 'ssd'), fault(7, 'ssd')] },
  ],
  ['order', 'a loss of what was flushed', [put(0, 1, EAGER), miss(500)], kill],
  [
    'order',
    'a miss with an older copy flushed',
    [put(0, 1, EAGER), put(2, 2, { flush: 'lazy' }), miss(500)],
    kill,
  ],
  ['order', 'a roll back after a loss', [put(0, 1, EAGER), put(2, 2), get(500, 1)], kill],
  ['order', 'a key that stays unreadable', [put(0, 1), unreadable(500)]],
  ['backing', 'a backing store that goes back', twoLazy, { sightings: [saw(20, 2), saw(30, 1)] }],
  ['backing', 'an eager put that has not landed', [put(0, 1, EAGER)], { sightings: [saw(20)] }],
  ['progress', 'a put that times out on a broken path', [served, put(7000, 2, TIMEOUT)], partial],
  [
    'progress',
    'a put that a broken path leaves no room',
    [served, put(7000, 2, { outcome: 'NOT_ENOUGH_PROVIDERS' })],
    partial,
  ],
  [
    'progress',
    'a put later than stalls explain',
    [served, put(7000, 2, { endMs: 12_300 })],
    loaded,
  ],
  [
    'progress',
    'a timeout despite a stall',
    [served, put(7000, 2, { ...TIMEOUT, endMs: 12_000 })],
    stalled([7100, 7140]),
  ],
  ['progress', 'a failure among short stalls', [served, failedGet(8000)], loaded],
  [
    'progress',
    'a failure a grace after a long stall',
    [served, put(13_600, 2, TIMEOUT)],
    stalled([7000, 8500]),
  ],
  ['progress', 'a put that succeeds late', [served, put(7000, 2, { endMs: 11_001 })], partial],
  [
    'progress',
    'a delete that is never answered',
    [served, del(7000, { outcome: 'unanswered', endMs: Infinity })],
    partial,
  ],
  ['progress', 'a failed get with a copy within reach', [served, failedGet(7000)], partial],
  [
    'progress',
    'a failed load',
    [put(6000, 1, { ...EAGER, dramReplicas: 0 }), failedGet(7000)],
    partial,
  ],
  ['progress', 'a broken path under which nothing is tried', [put(0, 1)], partial],
];

for (const [rule, name, operations, more] of REJECTED) {
  test(`rejects ${name}`, () =>
    expect(violations(operations, more).map((text) => text.split(':')[0])).toContain(rule));
}
