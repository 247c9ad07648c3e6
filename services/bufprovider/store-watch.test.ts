import type { BackingStore } from '../../packages/backing/backing-store';
import { sleep, systemClock } from '../../packages/runtime/clock';
import { TorteError } from '../../packages/runtime/errors';
import { StoreWatch } from './store-watch';

afterEach(() => jest.useRealTimers());

test.each([
  { delaysMs: [1000, 1000], causes: ['the backing store is very slow'] },
  { delaysMs: [1000, 10], causes: [] },
])(
  'a store that answers after $delaysMs ms has the faults $causes',
  async ({ delaysMs, causes }) => {
    jest.useFakeTimers();
    const reported: string[] = [];
    const delays = [...delaysMs];
    const watch = new StoreWatch({
      check: () => sleep(systemClock, delays.shift() ?? 0).then(() => ({}) as BackingStore),
      clock: systemClock,
      allocate: (bytes) => Buffer.alloc(bytes),
      changed: (faults) => reported.push(...faults.map(({ cause }) => cause)),
    });
    await jest.advanceTimersByTimeAsync(2000);
    watch.close();
    expect(reported).toEqual(causes);
  },
);

describe.each<[string, () => Promise<void>]>([
  ['hang', () => sleep(systemClock, 4000)],
  ['are denied', () => Promise.reject(new TorteError('DENIED', 'no'))],
])('when reads %s', (_, fail) => {
  test.each([
    { bad: ['k'], readable: true },
    { bad: ['k', 'other'], readable: false },
  ])('for $bad, the store is readable: $readable', async ({ bad, readable }) => {
    jest.useFakeTimers();
    let failing: string[] = [];
    let reported: boolean[] = [];
    const store = {
      head: () => Promise.resolve({ tag: 'tag' }),
      async *read(key: Buffer) {
        if (failing.includes(String(key))) await fail();
        yield Buffer.alloc(1);
      },
    } as unknown as BackingStore;
    const watch = new StoreWatch({
      check: () => Promise.resolve(store),
      clock: systemClock,
      allocate: (bytes) => Buffer.alloc(bytes),
      changed: (faults) => (reported = faults.map((fault) => fault.readable)),
    });
    const read = (key: string) =>
      watch.store.read(Buffer.from(key), 'tag', 0, 1)[Symbol.asyncIterator]().next();
    await read('other');
    failing = bad;
    read('k').catch(() => undefined);
    await jest.advanceTimersByTimeAsync(3000);
    expect(reported).toEqual([readable]);
    failing = [];
    await jest.advanceTimersByTimeAsync(4000);
    expect(reported).toEqual([]);
    watch.close();
  });
});
