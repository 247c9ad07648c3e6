// When dirty keys are flushed, and what those who wait for that are told.
import { MiB } from '../../../../packages/runtime/sizes';
import { EAGER, FlushScenario, LAZY } from '../testing/fake-flush';
import { SETTINGS } from '../testing/scenario';

let s: FlushScenario;
beforeEach(() => void (s = new FlushScenario()));
afterEach(() => expect(s.leftovers()).toEqual({}));

const syncFlush = () => s.user.begin({ sync: { flush: true } });

test('a wait for a version that a power cut undid is not answered by the one before', () => {
  const flushed = s.putFlushed('k');
  s.changeMaster();
  expect(s.user.state(s.user.awaitFlush('k', flushed + 1))).toBe('UNAVAILABLE');
  expect(s.user.state(s.user.awaitFlush('k', flushed))).toBe('COMPLETE');
});

describe('the queue', () => {
  test('lazy overwrites share one upload, which an eager put goes ahead of', () => {
    const versions = [1, 2, 3].map(() => s.user.put('lazy', MiB, LAZY));
    const wait = s.user.awaitFlush('lazy', versions[0], false);
    s.pass(SETTINGS.lazyDelayMs - 200);
    s.user.put('eager', MiB, EAGER);
    s.pass(200);
    expect(s.queue).toEqual([
      { key: 'eager', urgent: true },
      { key: 'lazy', urgent: false },
    ]);
    s.runQueue();
    expect([s.backing.versionOf('lazy'), s.user.result(wait).version]).toEqual([
      versions[2],
      versions[2],
    ]);
  });

  test('is refilled after a wipe', () => {
    s.user.put('k', MiB, EAGER);
    s.queue.length = 0;
    s.pass(3000);
    expect(s.runQueue()).toEqual(['k']);
  });

  test('a long lazy backlog is offered in part, and holds up no eager put or retry', () => {
    for (let n = 0; n < 1100; n++) s.user.put(`k${n}`, 1, LAZY);
    s.pass(SETTINGS.lazyDelayMs);
    expect(s.queue.splice(0)).toHaveLength(1024);
    s.user.put('eager', 1, EAGER);
    s.beginFlush('eager').end('UNAVAILABLE');
    s.pass(300);
    expect(s.queue.map(({ key }) => key)).toEqual(['eager', 'eager']);
  });

  test('retries back off to ten seconds, and show in the status', () => {
    s.user.put('k', MiB, EAGER);
    const pausesMs = Array.from({ length: 8 }, () => {
      s.queue.length = 0;
      s.beginFlush('k').end('UNAVAILABLE');
      let ms = 0;
      for (; s.queue.length === 0 && ms < 20_000; ms += 100) s.pass(100);
      return ms;
    });
    expect(pausesMs).toEqual([300, 500, 1000, 2000, 4000, 8000, 10_000, 10_000]);
    expect(s.stats()).toMatchObject({
      dirty: 1,
      flushesFailing: 1,
      flushError: 'the store said no',
    });
    s.runQueue();
    expect(s.stats()).toMatchObject({ dirty: 0, flushesFailing: 0, flushError: '' });
  });
});

describe('an eager put', () => {
  test('hears of a passing failure, and ends on a lasting one that is its own', () => {
    const wait = s.user.awaitFlush('k', s.user.put('k', MiB, EAGER));
    s.beginFlush('k').end('UNAVAILABLE');
    expect(s.user.results.get(wait)).toMatchObject({
      partial: true,
      failure: { message: 'the store said no' },
    });
    s.beginFlush('k').end('DENIED');
    expect(s.user.state(wait)).toBe('DENIED');
    s.queue.length = 0;
    const again = s.user.awaitFlush('k', s.user.put('k', MiB, EAGER));
    s.pass(100);
    s.runQueue();
    expect(s.user.state(again)).toBe('COMPLETE');
  });

  test('hears that a large upload is getting on, but not for ever', () => {
    const waits = [s.user.awaitFlush('k', s.user.put('k', 16 * MiB, EAGER)), syncFlush()];
    const upload = s.beginFlush('k');
    const heard = (): boolean[] => {
      s.user.results.clear();
      s.pass(3000);
      return waits.map((id) => s.user.results.has(id));
    };
    expect([heard(), heard(), heard()].flat()).toEqual([true, true, true, true, false, false]);
    upload.land();
  });

  test('fails if what replaced it is lost, and under a Master that cannot know', () => {
    const version = s.user.put('k', MiB, EAGER);
    const wait = s.user.awaitFlush('k', version);
    s.user.put('k', MiB, LAZY);
    s.holder.restartEmpty();
    expect(s.user.state(wait)).toBe('UNAVAILABLE');
    s.changeMaster();
    expect(s.user.state(s.user.awaitFlush('k', version))).toBe('UNAVAILABLE');
  });
});

describe('a sync with flush', () => {
  test('waits for what was dirty, deletes included, and not for later puts', () => {
    s.putFlushed('gone');
    s.user.del('gone');
    s.user.put('k', MiB, LAZY);
    const before = s.beginFlush('k');
    s.user.put('k', MiB, LAZY);
    const sync = syncFlush();
    expect(s.user.results.get(sync)?.unflushed).toBe(2);
    s.beginFlush('gone').land();
    before.land();
    s.pass(100);
    expect(s.user.results.get(sync)?.unflushed).toBe(1);
    const after = s.beginFlush('k');
    s.user.put('k', MiB, LAZY);
    after.land();
    expect([s.user.state(sync), s.stats().dirty]).toEqual(['COMPLETE', 1]);
  });

  test('flushes the other keys before it reports a refusal', () => {
    for (const key of ['refused', 'fine']) s.user.put(key, MiB, LAZY);
    const sync = syncFlush();
    s.beginFlush('refused').end('DENIED');
    expect(s.user.state(sync)).toBe('PENDING');
    s.beginFlush('fine').land();
    expect(s.user.state(sync)).toBe('DENIED');
  });

  test.each([false, true])('fails if a key is lost meanwhile (flushed before: %s)', (before) => {
    if (before) s.putFlushed('k');
    s.user.put('k', MiB, LAZY);
    const sync = syncFlush();
    s.holder.restartEmpty();
    expect(() => s.user.result(sync)).toThrow(/lost every copy/);
  });

  test('hurries nothing once it has been given up', () => {
    s.user.put('k', MiB, LAZY);
    s.user.release({ id: syncFlush() });
    s.user.put('later', MiB, LAZY);
    s.pass(1000);
    expect(s.queue.map(({ key }) => key)).toEqual(['k']);
  });
});

describe('dirty copies', () => {
  test('all stay until an object with no replicas has landed', () => {
    s.provider('second');
    s.user.put('k', MiB, { dramReplicas: 2 });
    s.user.replicate('k', { ...EAGER, dramReplicas: 0 });
    expect(s.usedBytes()).toBe(2 * MiB);
    s.runQueue();
    expect([s.usedBytes(), s.stats().objects]).toEqual([0, 1]);
  });

  test('hold up a drain that has nowhere to move them, until they are flushed', () => {
    const version = s.user.put('k', MiB, LAZY);
    s.drain(s.holder);
    s.pass(2000);
    expect(s.drain(s.holder)).toMatchObject({ done: false, remainingBytes: MiB });
    expect(s.drain(s.holder).stuck).toBeUndefined();
    s.runQueue();
    expect([s.drain(s.holder).done, s.backing.versionOf('k')]).toEqual([true, version]);
  });
});

test('a replicate that is sent again to a new Master still goes back on FULL', () => {
  s.user.put('k', 8 * MiB);
  const small = s.provider('small', { dramBytes: 4 * MiB });
  s.hold('work');
  const change = s.user.replicate('k', { dramReplicas: 2 });
  s.changeMaster();
  small.connect();
  s.user.repeat(change);
  s.resume('work');
  s.pass(2000);
  expect([s.user.state(change), s.user.stat('k')?.config?.dramReplicas]).toEqual(['FULL', 1]);
});

test('an eager put that a delete overtakes completes only once the delete is on stable storage', () => {
  const wait = s.user.awaitFlush('k', s.user.put('k', MiB, EAGER));
  const outputs = jest.spyOn(s.core, 'takeOutput');
  s.user.del('k');
  expect([s.user.state(wait), outputs.mock.results[0].value.sync]).toEqual(['COMPLETE', 'first']);
});
