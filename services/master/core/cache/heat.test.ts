import { MiB } from '../../../../packages/runtime/sizes';
import { CacheScenario } from '../testing/cache-scenario';
import { Heat } from './heat';

test('a key is hot at the threshold, and each miss renews its window', () => {
  const s = new CacheScenario(16 * MiB, { heatThreshold: 3, heatWindowMs: 1000 });
  const missAfter = (ms: number, key = 'k'): boolean => {
    s.pass(ms);
    return s.user.lookup(key).shouldCache;
  };
  expect([0, 900, 900, 900].map((ms) => missAfter(ms))).toEqual([false, false, true, true]);
  expect(missAfter(0, 'other')).toBe(false);
  expect(missAfter(1100)).toBe(false);
  expect(s.counts.misses).toBe(6);
});

test('a scan of more keys than the table holds cools no hot key and warms no cold one', () => {
  const heat = new Heat();
  const miss = (key: Buffer): number => heat.miss(key, 1, 1000);
  const [hot, cold] = [Buffer.from('hot'), Buffer.alloc(4)];
  miss(hot);
  miss(hot);
  let warmest = 0;
  for (let n = 0; n < 1_200_000; n++) {
    cold.writeUInt32LE(n);
    warmest = Math.max(warmest, miss(cold));
  }
  expect([warmest, miss(hot)]).toEqual([1, 3]);
});
