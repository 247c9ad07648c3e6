import { failure } from '../../../../packages/protocol/failures';
import { RequestState } from '../../../../packages/protocol/messages';
import { KiB, MiB } from '../../../../packages/runtime/sizes';
import { CacheScenario } from '../testing/cache-scenario';
import { seededRandom } from '../testing/scenario';
import { RESERVATION_MS } from '../cache/usage';

function withSsd(ssdBytes = 64 * MiB) {
  const s = new CacheScenario();
  return { s, disk: s.provider('disk', { dramBytes: 0, ssdBytes }) };
}

test('a cold object moves down to SSD, and up again when it is read', () => {
  const { s } = withSsd();
  const version = s.put('cold', 3 * MiB);
  const keys = s.fill('k', 30);
  expect(s.missing(keys)).toEqual([]);
  expect(s.copies('cold')).toEqual([0, 1]);
  expect(s.read('cold')).toBe(true);
  expect(s.copies('cold')).toEqual([1, 0]);
  expect(s.user.stat('cold')).toMatchObject({
    version,
    config: { dramReplicas: 1, nvmeofReplicas: 0 },
  });
  s.read('cold');
  const demotions = 1 + keys.filter((key) => s.copies(key)?.[0] === 0).length;
  expect(s.counts).toMatchObject({
    ssdHits: 1,
    dramHits: 1,
    promotions: 1,
    evictions: 0,
    demotions,
  });
  expect(s.stats().underReplicated).toBe(0);
});

test('a replicate that is sent again brings back what was demoted while its client was away', () => {
  const { s } = withSsd();
  s.put('cold');
  const replicate = s.user.replicate('cold', { dramReplicas: 1, nvmeofReplicas: 1 });
  s.fill('k', 30);
  expect(s.copies('cold')).toEqual([0, 1]);
  s.user.repeat(replicate);
  expect(s.user.result(replicate).object).toMatchObject({ dramReplicated: 1, nvmeofReplicated: 1 });
});

test('a put waits for the copy down, and a read calls that copy off', () => {
  const { s } = withSsd();
  s.fill('k', 15);
  s.hold('doBatchTransfer');
  const write = s.user.beginWrite(2 * MiB);
  expect(s.user.state(write.id)).toBe('PENDING');
  s.read('k0');
  s.resume('doBatchTransfer');
  s.user.commit('new', write);
  expect([s.copies('k0'), s.copies('k1')]).toEqual([
    [1, 0],
    [0, 1],
  ]);
});

test('a full SSD drops its coldest', () => {
  const { s, disk } = withSsd(32 * MiB);
  const keys = s.fill('k', 100);
  const missing = s.missing(keys);
  expect(missing).toEqual(keys.slice(0, missing.length));
  expect(s.usedBytes(disk)).toBeGreaterThanOrEqual(30 * MiB);
  expect(s.counts.evictions).toBe(missing.length);
});

test('with SSD unevictable or failing, cold objects are dropped and puts go on', () => {
  const { s } = withSsd(16 * MiB);
  const kept = s.fill('kept', 16, MiB, { dramReplicas: 0, nvmeofReplicas: 1, unevictable: true });
  s.fill('a', 30);
  expect(s.missing(kept)).toEqual([]);
  for (const key of kept) s.user.del(key);
  const state = RequestState.REQUEST_STATE_FAILED;
  s.outcome = () => ({ state, failure: failure('UNAVAILABLE', 'the disk failed') });
  s.fill('b', 30);
  expect(s.counts).toMatchObject({ demotions: 0, evictions: 45 });
});

test('an object stays on SSD while DRAM cannot take it', () => {
  const { s } = withSsd();
  s.put('cold');
  const keys = s.fill('kept', 16, MiB, { unevictable: true });
  s.read('cold');
  s.pass(2000);
  expect([s.copies('cold'), s.stats().underReplicated]).toEqual([[0, 1], 0]);
  s.user.del(keys[0]);
  s.read('cold');
  expect(s.copies('cold')).toEqual([1, 0]);
});

test.each([1, 2, 3])('two DRAM copies become as many as %i SSD providers allow', (disks) => {
  const s = new CacheScenario();
  s.provider('second', { dramBytes: 16 * MiB });
  s.providers(disks, { dramBytes: 0, ssdBytes: 64 * MiB });
  s.fill('k', 30, MiB, { dramReplicas: 2 });
  expect(s.copies('k0')).toEqual([0, Math.min(2, disks)]);
  s.read('k0');
  expect(s.copies('k0')).toEqual([2, 0]);
});

test('an object that has an SSD copy already moves no bytes down', () => {
  const { s } = withSsd();
  s.fill('k', 30, MiB, { nvmeofReplicas: 1 });
  expect([s.copies('k0'), s.stats().copiedBytes]).toEqual([[0, 1], 0]);
  s.read('k0');
  expect(s.copies('k0')).toEqual([1, 1]);
});

test('a new leader leaves demoted objects where they are', () => {
  const { s, disk } = withSsd();
  const keys = s.fill('k', 30);
  const before = keys.map((key) => s.copies(key));
  s.changeMaster();
  disk.connect();
  s.pass(RESERVATION_MS);
  expect(keys.map((key) => s.copies(key))).toEqual(before);
  s.read('k0');
  expect(s.copies('k0')).toEqual([1, 0]);
});

test.each([1, 2, 3])('random use of two full tiers fails no put and leaks nothing (%i)', (seed) => {
  const { s } = withSsd(32 * MiB);
  const random = seededRandom(seed);
  for (let n = 0; n < 1000; n++) {
    const [key, choice] = [`k${Math.floor(random() * 200)}`, random()];
    const ttlMs = n % 7 === 0 ? 500 : 0;
    if (choice < 0.55) s.put(key, Math.ceil(16 * KiB * 300 ** random()), { ttlMs });
    else if (choice < 0.9) s.read(key);
    else if (choice < 0.95) s.user.del(key);
    else s.pass(100);
  }
  expect(s.counts.promotions).toBeGreaterThan(20);
  expect(s.counts.evictions).toBeGreaterThan(20);
  expect(s.stats().underReplicated).toBe(0);
  expect(s.leftovers()).toEqual({});
});
