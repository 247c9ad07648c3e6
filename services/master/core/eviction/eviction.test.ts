import { KiB, MiB } from '../../../../packages/runtime/sizes';
import { CacheScenario } from '../testing/cache-scenario';
import { EAGER, LAZY } from '../testing/fake-flush';
import { seededRandom } from '../testing/scenario';
import { RESERVATION_MS } from '../cache/usage';

const KEPT = { unevictable: true };

describe('making room', () => {
  test('the least recently used go, ahead of need and a little at a time', () => {
    const s = new CacheScenario(200 * MiB);
    const old = s.fill('old', 190);
    s.read('old0');
    for (let n = 0; n < 100; n++) {
      s.hold('journal');
      const write = s.user.beginWrite();
      expect(s.user.state(write.id)).toBe('COMPLETE');
      s.resume('journal');
      s.user.commit(`new${n}`, write);
      if (n > 10) expect(s.usedBytes()).toBeGreaterThanOrEqual(196 * MiB);
    }
    expect(s.missing(old)).toEqual(old.slice(1, 1 + (s.counts.evictions ?? 0)));
  });

  test('a put into a full pool waits for the journal, and small ones do not pass it', () => {
    const s = new CacheScenario();
    s.fill('old', 16);
    s.hold('journal');
    const writes = [s.user.beginWrite(8 * MiB), s.user.beginWrite(KiB)];
    expect(writes.map(({ id }) => s.user.state(id))).toEqual(['PENDING', 'PENDING']);
    s.resume('journal');
    expect(writes.map(({ id }) => s.user.state(id))).toEqual(['COMPLETE', 'COMPLETE']);
  });

  test.each([
    [64 * KiB, MiB, MiB],
    [64 * KiB, 4 * MiB, 4 * MiB],
    [MiB, 100 * KiB, MiB],
    [200 * KiB, 700 * KiB, MiB],
  ])('a shift from %i to %i bytes keeps the pool 85%% used', (from, to, dramShardBytes) => {
    const poolBytes = 128 * MiB;
    const s = new CacheScenario(poolBytes, { dramShardBytes });
    const random = seededRandom(7);
    const old = s.fill('old', Math.ceil(poolBytes / from), from);
    const shuffled = old.map((key) => ({ key, at: random() })).sort((a, b) => a.at - b.at);
    for (const { key } of shuffled) s.read(key);
    let leastBytes = poolBytes;
    for (let n = 0; n < (1.2 * poolBytes) / to; n++) {
      s.put(`new${n}`, to);
      leastBytes = Math.min(leastBytes, s.usedBytes());
    }
    expect(leastBytes / poolBytes).toBeGreaterThanOrEqual(0.85);
    expect(s.missing(old).length / old.length).toBeGreaterThan(0.9);
  });

  test('slabs that cannot be emptied are not stripped for a larger class', () => {
    const s = new CacheScenario();
    for (let n = 0; n < 254; n++) s.put(`k${n}`, 64 * KiB, n % 16 === 0 ? KEPT : {});
    const { id } = s.user.beginWrite(MiB);
    s.pass(RESERVATION_MS + 1000);
    expect(s.user.state(id)).toBe('FULL');
    expect(s.usedBytes()).toBeGreaterThan(0.85 * 16 * MiB);
  });

  test('a second copy makes room on the small provider, and leaves the large one alone', () => {
    const s = new CacheScenario(128 * MiB);
    const single = s.fill('single', 40);
    s.provider('small', { dramBytes: 16 * MiB });
    const double = s.fill('double', 60, MiB, { dramReplicas: 2 });
    expect(s.missing(single)).toEqual([]);
    expect(s.missing(double)).toHaveLength(44);
    expect(s.copies('double59')).toEqual([2, 0]);
  });

  test('three copies of mixed sizes over uneven providers never fail', () => {
    const s = new CacheScenario(64 * MiB);
    for (const mib of [16, 24, 32]) s.provider(`p${mib}`, { dramBytes: mib * MiB });
    const random = seededRandom(3);
    for (let n = 0; n < 600; n++) {
      const dramReplicas = 1 + (n % 3);
      s.put(`k${n}`, Math.ceil(16 * KiB * 200 ** random()), { dramReplicas });
      expect(s.copies(`k${n}`)).toEqual([dramReplicas, 0]);
    }
    expect(s.usedBytes()).toBeGreaterThan(0.7 * 136 * MiB);
  });

  test('a put that could never fit evicts nothing', () => {
    const s = new CacheScenario(64 * MiB);
    s.provider('small', { dramBytes: 16 * MiB });
    const keys = s.fill('k', 70);
    const writes = [
      s.user.beginWrite(81 * MiB),
      s.user.beginWrite(20 * MiB, { dramReplicas: 2 }),
      s.user.beginWrite(16 * MiB, {}, { objectBytes: 100 * MiB }),
    ];
    expect(writes.map(({ id }) => s.user.state(id))).toEqual(['FULL', 'FULL', 'FULL']);
    expect(s.missing(keys)).toEqual([]);
  });
});

describe('what is spared', () => {
  test('clean copies go first, and can be read again from an untouched backing store', () => {
    const s = new CacheScenario();
    const sole = s.fill('sole', 8);
    const flushed = s.fill('flushed', 6, MiB, EAGER);
    s.runQueue();
    const before = [...s.backing.objects.values()];
    s.fill('new', 6);
    expect(s.missing([...sole, ...flushed])).toEqual([]);
    expect(s.user.stat('flushed0')).toMatchObject({
      dramReplicated: 0,
      config: { dramReplicas: 1, ...EAGER },
    });
    expect(s.read('flushed0')).toBe(true);
    expect(s.copies('flushed0')).toEqual([1, 0]);
    s.pass(11_000);
    expect(s.runQueue()).toEqual([]);
    expect([...s.backing.objects.values()]).toEqual(before);
    expect(s.counts.backingHits).toBe(1);
    expect(s.stats().underReplicated).toBe(0);
  });

  test('unevictable, dirty and pinned objects outlast any number of puts', () => {
    const s = new CacheScenario();
    s.put('kept', MiB, KEPT);
    s.put('dirty', MiB, LAZY);
    s.put('pinned');
    s.user.lookup('pinned');
    s.fill('k', 100);
    for (const key of ['kept', 'dirty', 'pinned']) expect(s.copies(key)).toEqual([1, 0]);
  });

  test('FULL comes at once when too much is unevictable, and costs no object', () => {
    const s = new CacheScenario();
    s.fill('kept', 13, MiB, KEPT);
    s.put('dirty', MiB, LAZY);
    s.put('loose');
    expect(s.user.state(s.user.beginWrite(4 * MiB).id)).toBe('FULL');
    expect(s.counts.evictions).toBe(0);
  });

  test('a put waits for a flush or a reader, but not for ever', () => {
    const s = new CacheScenario();
    const keys = s.fill('k', 16, MiB, EAGER);
    const refused = s.user.beginWrite();
    s.pass(RESERVATION_MS + 1000);
    expect(s.user.state(refused.id)).toBe('FULL');

    const pins = keys.map((key) => s.user.lookup(key));
    const served = s.user.beginWrite();
    s.runQueue();
    s.pass(1000);
    expect(s.user.state(served.id)).toBe('PENDING');
    s.user.release(pins[5]);
    s.pass(100);
    expect(s.user.state(served.id)).toBe('COMPLETE');
    expect(keys.filter((key) => s.copies(key)?.[0] === 0)).toEqual(['k5']);
  });

  test('a key that exists has reported stays until each asker has read it, or time is up', () => {
    const s = new CacheScenario();
    const other = s.client();
    const keys = s.fill('asked', 2);
    s.exists(keys);
    s.exists(['asked0'], other);
    s.read('asked0');
    s.fill('a', 40);
    expect(s.read('asked0', other)).toBe(true);
    s.fill('b', 40);
    expect(s.missing(keys)).toEqual(['asked0']);
    s.pass(RESERVATION_MS);
    s.fill('c', 40);
    expect(s.missing(keys)).toEqual(keys);
  });
});

describe('after a take-over', () => {
  test('a put waits out the promises of the leader before', () => {
    const s = new CacheScenario();
    s.put('kept', MiB, KEPT);
    const keys = s.fill('k', 14);
    s.exists(keys);
    s.changeMaster();
    const write = s.user.beginWrite(4 * MiB);
    s.pass(RESERVATION_MS - 200);
    expect(s.missing(keys)).toEqual([]);
    s.pass(300);
    s.user.commit('new', write);
    s.fill('more', 40);
    expect(s.missing(['kept', ...keys])).toEqual(keys);
  });

  test('a put waits for a reader that is slow to declare its pins', () => {
    const s = new CacheScenario(16 * MiB, { leaseMs: 20_000 });
    const reader = s.client();
    const keys = s.fill('k', 15);
    const { id: lookupId, version } = reader.lookup('k0');
    s.changeMaster();
    const write = s.user.beginWrite(4 * MiB);
    s.pass(15_000);
    expect([s.user.state(write.id), s.missing(keys)]).toEqual(['PENDING', []]);
    reader.connect({ pins: [{ lookupId, version }] });
    s.pass(100);
    s.user.commit('new', write);
    expect(s.copies('k0')).toEqual([1, 0]);
  });
});
