import { PathKind } from '../../../../packages/protocol/messages';
import { KiB, MiB } from '../../../../packages/runtime/sizes';
import { RESERVATION_MS } from '../cache/usage';
import { CacheScenario } from '../testing/cache-scenario';
import type { FakeClient, Write } from '../testing/fake-client';
import { EAGER } from '../testing/fake-flush';
import type { FakeProvider } from '../testing/fake-provider';

const PART = 16 * MiB;
const KEPT = { unevictable: true };
const ON_SSD = { dramReplicas: 0, nvmeofReplicas: 1 };

function avoid(s: CacheScenario, client: FakeClient, ...providers: FakeProvider[]): void {
  const names = providers.map(({ name }) => name);
  const fault = { kind: PathKind.PATH_KIND_DATA, readable: true, cause: 'slow' };
  const faults = s
    .stats()
    .providers.filter(({ name }) => names.includes(name))
    .flatMap(({ segments }) => segments.map(({ id }) => ({ ...fault, segmentId: id })));
  client.send({ paths: { faults } });
}

/** Streams that each ask for a part every `stepMs`. Gives how each ended, in the order of ending. */
function race(s: CacheScenario, count: number, parts: number, stated: boolean, stepMs = 100) {
  const objectBytes = stated ? parts * PART : undefined;
  const streams = new Map<FakeClient, Write[]>();
  for (let n = 0; n < count; n++) streams.set(s.client(), []);
  const ends: string[] = [];
  for (let step = 0; streams.size > 0 && step < 200; step++) {
    for (const [client, writes] of streams) {
      const last = writes.at(-1);
      const state = last ? client.state(last.id) : 'COMPLETE';
      if (state === 'PENDING') continue;
      if (state === 'COMPLETE' && writes.length < parts) {
        const part = { offset: writes.length * PART, follows: last?.id ?? 0, objectBytes };
        writes.push(client.beginWrite(PART, {}, part));
        continue;
      }
      if (state === 'COMPLETE') {
        const allocations = writes.map(({ id }) => id);
        client.commit(`s${ends.length}`, { ...writes[0], bytes: parts * PART }, { allocations });
      } else for (const write of writes) client.release(write);
      ends.push(state);
      streams.delete(client);
    }
    s.pass(stepMs);
  }
  return ends;
}

describe('room is made where the writer can use it', () => {
  test('free space that it avoids neither takes its puts nor stops eviction ahead', () => {
    const s = new CacheScenario(200 * MiB);
    s.fill('old', 200);
    const broken = s.provider('broken', { dramBytes: 64 * MiB });
    avoid(s, s.user, broken);
    s.fill('first', 5);
    for (let n = 0; n < 50; n++) {
      s.hold('journal');
      const write = s.user.beginWrite();
      expect(s.user.state(write.id)).toBe('COMPLETE');
      s.resume('journal');
      s.user.commit(`new${n}`, write);
    }
    expect(s.usedBytes(broken)).toBe(0);
  });

  test('it falls back on an avoided provider only if the others cannot make room', () => {
    const s = new CacheScenario();
    const broken = s.provider('broken', { dramBytes: 16 * MiB });
    avoid(s, s.user, broken);
    s.put('twice', MiB, { dramReplicas: 2 });
    s.fill('kept', 16, MiB, KEPT);
    expect(s.usedBytes(broken)).toBe(0);
    s.put('last');
    expect(s.user.holders('last')).toEqual(['broken']);
  });

  test('a cold end that it avoids is spared, and goes first once it is of use again', () => {
    const s = new CacheScenario(64 * MiB);
    const cold = s.fill('cold', 3000, 16 * KiB);
    s.provider('other', { dramBytes: 16 * MiB });
    avoid(s, s.user, s.holder);
    const warm = s.fill('warm', 40);
    expect(s.missing(cold)).toEqual([]);
    avoid(s, s.user);
    s.pass(1500);
    s.fill('new', 30);
    const gone = s.missing(cold);
    expect(gone.length).toBeGreaterThan(500);
    expect(gone).toEqual(cold.slice(0, gone.length));
    expect(s.missing(warm.slice(-14))).toEqual([]);
  });

  test('a store still uses an avoided provider when the others are full', () => {
    const s = new CacheScenario(16 * MiB, { evict: 'none' });
    avoid(s, s.user, s.provider('broken', { dramBytes: 16 * MiB }));
    s.fill('k', 17);
    expect(s.user.holders('k16')).toEqual(['broken']);
  });
});

describe('a put waits only for what it needs', () => {
  test('an open upload in another tier is no reason to wait', () => {
    const s = new CacheScenario();
    s.provider('disk', { dramBytes: 0, ssdBytes: 16 * MiB });
    s.fill('kept', 4, 4 * MiB, { ...ON_SSD, ...KEPT });
    s.user.beginWrite();
    expect(s.user.state(s.user.beginWrite(8 * MiB, ON_SSD).id)).toBe('FULL');
  });

  test('one that waits for readers evicts nothing, and holds up no other', () => {
    const s = new CacheScenario();
    const keys = s.fill('k', 15);
    for (const key of keys.slice(0, 10)) s.user.lookup(key);
    const large = s.user.beginWrite(8 * MiB);
    s.pass(1000);
    expect([s.user.state(large.id), s.missing(keys)]).toEqual(['PENDING', []]);
    s.put('small', 2 * MiB);
    s.pass(RESERVATION_MS);
    expect(s.user.state(large.id)).toBe('FULL');
    expect(s.missing(keys).length).toBeLessThanOrEqual(3);
  });

  test('one that waits for the journal holds up no other tier', () => {
    const s = new CacheScenario();
    s.provider('disk', { dramBytes: 0, ssdBytes: 16 * MiB });
    s.fill('k', 15, MiB, ON_SSD);
    s.hold('journal');
    const writes = [s.user.beginWrite(8 * MiB, ON_SSD), s.user.beginWrite(1)];
    expect(writes.map(({ id }) => s.user.state(id))).toEqual(['PENDING', 'COMPLETE']);
  });

  test('in a store, later puts do not use up its wait for the journal', () => {
    const s = new CacheScenario(16 * MiB, { evict: 'none' });
    const keys = s.fill('k', 4, 4 * MiB);
    s.hold('journal');
    for (const key of keys) s.user.del(key);
    const writes = [1, 2, 4, 8, 16, 32].map((n) => s.user.beginWrite(n * 16 * KiB));
    s.resume('journal');
    expect(writes.map(({ id }) => s.user.state(id))).toEqual(Array(6).fill('COMPLETE'));
  });

  test('a run of brief writes does not starve a large put', () => {
    const s = new CacheScenario();
    const brief = s.user.beginWrite(4 * MiB);
    const [large, next] = [s.user.beginWrite(14 * MiB), s.user.beginWrite(4 * MiB)];
    expect(s.user.state(next.id)).toBe('PENDING');
    s.user.commit('brief', brief);
    s.pass(100);
    expect(s.user.state(large.id)).toBe('COMPLETE');
  });
});

describe('nothing is evicted for a put that fails', () => {
  test.each([
    ['its other tier', { dramBytes: 0, ssdBytes: 16 * MiB }, ON_SSD, { nvmeofReplicas: 1 }],
    ['its second replica', { dramBytes: 16 * MiB }, {}, { dramReplicas: 2 }],
  ])('for want of room for %s', (_, lending, where, copies) => {
    const s = new CacheScenario();
    const keys = s.fill('k', 15);
    s.provider('other', lending);
    avoid(s, s.user, s.holder);
    s.fill('kept', 14, MiB, { ...where, ...KEPT });
    avoid(s, s.user);
    expect(s.user.state(s.user.beginWrite(8 * MiB, copies).id)).toBe('FULL');
    expect(keys.filter((key) => s.copies(key)?.[0] !== 1)).toEqual([]);
  });

  test('because flushes are failing, which is known at once', () => {
    const s = new CacheScenario();
    const keys = s.fill('dirty', 14, MiB, EAGER);
    s.put('loose');
    for (const key of keys) s.beginFlush(key).end('UNAVAILABLE');
    expect(s.user.state(s.user.beginWrite(4 * MiB).id)).toBe('FULL');
    expect(s.counts.evictions).toBe(0);
  });
});

describe('puts of several parts', () => {
  test('that state their size are served in turn, however long the queue takes', () => {
    const s = new CacheScenario(256 * MiB);
    s.fill('old', 256);
    expect(race(s, 4, 10, true, 1000)).toEqual(Array(4).fill('COMPLETE'));
    expect(s.usedBytes()).toBeGreaterThanOrEqual(160 * MiB);
  });

  test('that state none do not all fail', () => {
    const s = new CacheScenario(256 * MiB);
    const ends = race(s, 4, 10, false);
    expect(ends).toHaveLength(4);
    expect(ends).toContain('COMPLETE');
  });

  test('lose their turn when they stall', () => {
    const s = new CacheScenario(256 * MiB);
    s.user.beginWrite(PART, {}, { objectBytes: 160 * MiB });
    expect(race(s, 1, 10, true)).toEqual(['COMPLETE']);
  });

  test('are refused if one that has stalled holds their room, and then hold up no other', () => {
    const s = new CacheScenario(256 * MiB);
    s.user.beginWrite(10 * PART, {}, { objectBytes: 11 * PART });
    const client = s.client();
    const writes = [10, 2].map((parts) =>
      client.beginWrite(PART, {}, { objectBytes: parts * PART }),
    );
    s.pass(15_000);
    expect(writes.map(({ id }) => client.state(id))).toEqual(['FULL', 'COMPLETE']);
  });
});

test('clients that ask in turn and never read hold objects only once', () => {
  const s = new CacheScenario();
  const keys = s.fill('k', 15);
  const askers = [s.client(), s.client()];
  s.exists(keys);
  const write = s.user.beginWrite(8 * MiB);
  for (let n = 0; n < 12; n++) {
    s.exists(keys, askers[n % 2]);
    s.pass(500);
  }
  s.user.commit('first', write);
  s.exists(keys);
  s.put('second', 15 * MiB);
});

test('an SSD that hangs costs cold objects, and delays one put', () => {
  const s = new CacheScenario();
  s.provider('disk', { dramBytes: 0, ssdBytes: 64 * MiB });
  s.fill('old', 15);
  s.hold('doBatchTransfer');
  const write = s.user.beginWrite(8 * MiB);
  s.pass(600);
  s.user.commit('large', write);
  s.fill('new', 40);
  expect(s.counts.demotions).toBe(0);
  expect(s.counts.evictions).toBeGreaterThan(30);
  s.resume('doBatchTransfer');
  s.pass(2000);
  const before = s.counts.evictions;
  s.fill('later', 20);
  expect(s.counts.evictions).toBe(before);
});
