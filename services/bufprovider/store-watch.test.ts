import type { BackingStore } from '../../packages/backing/backing-store';
import { sleep, systemClock } from '../../packages/runtime/clock';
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
