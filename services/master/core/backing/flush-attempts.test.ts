// The backing store only moves forward, whatever a worker or a Master does part-way.
import { MiB } from '../../../../packages/runtime/sizes';
import { EAGER, FlushScenario, NONE } from '../testing/fake-flush';
import { SETTINGS } from '../testing/scenario';

let s: FlushScenario;
beforeEach(() => void (s = new FlushScenario()));
afterEach(() => expect(s.leftovers()).toEqual({}));

describe('attempts', () => {
  test('a key has one at a time, and an overwrite meanwhile gets the next', () => {
    const v1 = s.user.put('k', MiB, EAGER);
    const first = s.beginFlush('k');
    const v2 = s.user.put('k', MiB, EAGER);
    const waits = [v1, v2].map((version) => s.user.awaitFlush('k', version));
    expect(s.tryFlush('k', s.holder)).toBeUndefined();
    expect(s.usedBytes()).toBe(2 * MiB);
    first.land();
    expect(waits.map((id) => s.user.state(id))).toEqual(['COMPLETE', 'PENDING']);
    expect(s.usedBytes()).toBe(MiB);
    s.runQueue();
    expect([s.user.state(waits[1]), s.backing.versionOf('k')]).toEqual(['COMPLETE', v2]);
  });

  test("a frozen worker's token goes to the next, and its late word changes nothing", () => {
    s.user.put('k', MiB, EAGER);
    const stalled = s.beginFlush('k').prepare();
    s.worker.frozen = true;
    s.pass(SETTINGS.leaseMs + 1000);
    const v2 = s.user.put('k', MiB, EAGER);
    const next = s.beginFlush('k', s.holder);
    expect(next.attempt.staleToken).toBe(stalled.token);
    next.prepare();
    s.worker.connect();
    expect(() => stalled.prepare()).toThrow(/is over/);
    stalled.end();
    expect(s.user.stat('k')?.flushedVersion).toBe(0);
    next.end('UNAVAILABLE');
    const last = s.beginFlush('k');
    expect(last.attempt.staleToken).toBe(next.token);
    last.land();
    expect(s.user.stat('k')?.flushedVersion).toBe(v2);
  });

  test('a new Master knows what is dirty and the token, and ends the old attempt', () => {
    const version = s.user.put('k', MiB, EAGER);
    const old = s.beginFlush('k').prepare();
    s.queue.length = 0;
    s.changeMaster();
    expect(s.queue).toEqual([{ key: 'k', urgent: true }]);
    expect(() => old.prepare()).toThrow(/is over/);
    const wait = s.user.awaitFlush('k', version);
    old.perform().end();
    expect(s.user.state(wait)).toBe('PENDING');
    const next = s.beginFlush('k');
    expect(next.attempt.staleToken).toBe(old.token);
    next.land();
    expect(s.user.state(wait)).toBe('COMPLETE');
  });

  test('none begins for copies that have gone, even before a survey has seen that', () => {
    s.user.put('k', MiB, EAGER);
    s.hold('work');
    s.holder.unregister();
    expect(s.tryFlush('k')).toBeUndefined();
    s.resume('work');
  });

  test('a client may not begin one', () => {
    s.user.put('k', MiB, EAGER);
    expect(s.user.state(s.user.begin({ beginFlush: { key: Buffer.from('k') } }))).toBe('DENIED');
  });
});

describe('removal', () => {
  test('a tombstone hides the key across a failover, until the store has confirmed', () => {
    s = new FlushScenario({ readThrough: true });
    s.putFlushed('k');
    s.user.del('k');
    s.changeMaster();
    expect([s.user.lookup('k').version, s.user.stat('k'), s.backing.heads]).toEqual([
      0,
      undefined,
      0,
    ]);
    expect(s.stats()).toMatchObject({ objects: 0, dirty: 1 });
    s.runQueue();
    expect([s.backing.objects.size, s.stats().dirty]).toEqual([0, 0]);
  });

  test('a delete during the first upload removes what that lands', () => {
    s.user.put('k', MiB, EAGER);
    const upload = s.beginFlush('k').prepare();
    s.user.del('k');
    upload.perform().end();
    s.runQueue();
    expect(s.backing.objects.size).toBe(0);
  });

  test('a put with none removes the older copy, and is never rolled back to it', () => {
    s.putFlushed('k');
    s.user.put('k');
    s.holder.restartEmpty();
    expect(s.user.lookup('k', { allowStale: true }).version).toBe(0);
    s.runQueue();
    expect(s.backing.objects.size).toBe(0);
  });

  test('a change to none loads the object before it removes the only copy', () => {
    s.putFlushed('k', MiB, 0);
    s.hold('doBatchTransfer');
    const change = s.user.replicate('k', { ...NONE, dramReplicas: 1 });
    expect(s.tryFlush('k')).toBeUndefined();
    s.resume('doBatchTransfer');
    expect([s.user.state(change), s.runQueue()]).toEqual(['COMPLETE', ['k']]);
    expect([s.backing.objects.size, s.user.holders('k')]).toEqual([0, ['holder']]);
  });

  test('a change to none waits while the cached copy does not answer', () => {
    s.putFlushed('k');
    s.provider('other');
    s.holder.disconnect();
    s.pass(4000);
    s.user.replicate('k', NONE);
    expect(s.tryFlush('k')).toBeUndefined();
    s.holder.connect();
    expect(s.runQueue()).toEqual(['k']);
  });
});

describe('an unanswered DELETE', () => {
  function leaveUnanswered() {
    s.putFlushed('k');
    s.user.del('k');
    const removal = s.beginFlush('k').prepare();
    removal.end('UNAVAILABLE', true);
    s.beginFlush('k').land();
    return removal;
  }

  test('keeps a newer version dirty and cached, and is mended when it lands', () => {
    s = new FlushScenario({ lazyDelayMs: 3_600_000 });
    const removal = leaveUnanswered();
    const version = s.putFlushed('k', MiB, 0);
    s.changeMaster();
    expect([s.stats().dirty, s.usedBytes()]).toEqual([1, MiB]);
    removal.perform().end();
    s.pass(2100);
    s.runQueue();
    expect([s.backing.versionOf('k'), s.stats().dirty, s.usedBytes()]).toEqual([version, 0, 0]);
  });

  test('stops mattering once the store would refuse it', () => {
    leaveUnanswered();
    s.putFlushed('k');
    s.stall(21 * 60_000);
    s.pass(2100);
    s.runQueue();
    expect(s.stats().dirty).toBe(0);
  });

  test('is not forgotten when an unconfirmed upload is loaded back', () => {
    leaveUnanswered();
    s.user.put('k', MiB, EAGER);
    s.beginFlush('k').prepare().perform().end('UNAVAILABLE');
    s.holder.restartEmpty();
    s.user.release(s.user.lookup('k'));
    expect(s.stats().dirty).toBe(1);
  });
});
