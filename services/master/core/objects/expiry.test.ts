import { MiB } from '../../../../packages/runtime/sizes';
import { CacheScenario } from '../testing/cache-scenario';
import { EAGER } from '../testing/fake-flush';

describe.each(['none', 'lru'] as const)('with --evict %s', (evict) => {
  const scenario = (): CacheScenario => new CacheScenario(16 * MiB, { evict });

  test('a key goes when its time is up, unasked and even if unevictable', () => {
    const s = scenario();
    s.put('k', MiB, { ttlMs: 1000, unevictable: true });
    s.pass(900);
    expect(s.read('k')).toBe(true);
    s.pass(100);
    expect([s.usedBytes(), s.stats().objects, s.counts.expirations]).toEqual([0, 0, 1]);
  });

  test('a key is missing from the moment it is due, and its reader keeps its blocks', () => {
    const s = scenario();
    s.put('k', MiB, { ttlMs: 10 });
    const pin = s.user.lookup('k');
    s.stall(10);
    expect([s.exists(['k']), s.read('k'), s.usedBytes()]).toEqual([[false], false, MiB]);
    s.user.release(pin);
    expect(s.usedBytes()).toBe(0);
  });

  test('each put sets the time anew', () => {
    const s = scenario();
    const keys = s.fill('k', 2, MiB, { ttlMs: 1000 });
    s.put('k0');
    s.put('k1', MiB, { ttlMs: 3000 });
    s.pass(2000);
    expect(s.missing(keys)).toEqual([]);
    s.pass(1000);
    expect(s.missing(keys)).toEqual(['k1']);
  });

  test('the time runs on through a restart', () => {
    const s = scenario();
    s.put('short', MiB, { ttlMs: 1000 });
    s.put('long', MiB, { ttlMs: 5000 });
    s.stall(2000);
    s.changeMaster();
    expect(s.listPage().keys).toEqual(['long']);
    s.pass(3000);
    expect(s.usedBytes()).toBe(0);
  });

  test('a flushed key leaves the backing store too, cached or not', () => {
    const s = scenario();
    s.put('cached', MiB, { ...EAGER, ttlMs: 1000 });
    s.put('uncached', MiB, { ...EAGER, dramReplicas: 0, ttlMs: 1000 });
    s.runQueue();
    expect(s.backing.objects.size).toBe(2);
    s.pass(1000);
    expect([s.read('cached'), s.read('uncached')]).toEqual([false, false]);
    s.pass(6000);
    s.runQueue();
    expect(s.backing.objects.size).toBe(0);
  });
});
