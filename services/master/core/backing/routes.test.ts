// Loads and flushes go round a provider's broken path, and a cache misses what nobody can load.
import { PathKind, type PathFault } from '../../../../packages/protocol/messages';
import { holdersIn } from '../../../../packages/protocol/plan';
import { failure } from '../../../../packages/protocol/failures';
import { TorteError } from '../../../../packages/runtime/errors';
import { MiB } from '../../../../packages/runtime/sizes';
import type { CoreSettings } from '../state/settings';
import type { FakeClient } from '../testing/fake-client';
import { EAGER, FlushScenario, LAZY } from '../testing/fake-flush';
import type { FakeProvider } from '../testing/fake-provider';

let s: FlushScenario;
let other: FakeProvider;

function setUp(settings: Partial<CoreSettings> = {}): void {
  s = new FlushScenario(settings);
  other = s.provider('other', { dramBytes: 0, stagingBytes: 16 * MiB });
}

function report(member: FakeClient, ...faults: Partial<PathFault>[]): void {
  const whole = { kind: PathKind.PATH_KIND_BACKING, segmentId: 0, readable: false, cause: 'no' };
  member.send({ paths: { faults: faults.map((fault) => ({ ...whole, ...fault })) } });
}

const cutOffFromHolder = (member: FakeClient): void =>
  report(member, { kind: PathKind.PATH_KIND_DATA, segmentId: s.holder.segmentIds[0] });

function read(key: string, fields = {}) {
  const found = s.user.lookup(key, fields);
  s.user.release(found);
  return found;
}

const sourcesOf = (key: string): number[] => [...new Set(holdersIn(read(key).plan, 0, MiB).flat())];

const batches = () => s.calls.filter(({ method }) => method === 'doBatchTransfer');

/** By exists, stat and list. */
const offers = (key: string): boolean[] => [
  s.user.ask({ exists: { keys: [Buffer.from(key)] } }).found[0] === 1,
  s.user.stat(key) !== undefined,
  s.listPage().keys.includes(key),
];

describe('a flush', () => {
  beforeEach(() => setUp());

  test.each<[string, () => void]>([
    ['has no way to the store', () => report(s.worker, {})],
    ['cannot write there', () => report(s.worker, { readable: true })],
    ['cannot reach the copies', () => cutOffFromHolder(s.worker)],
    ['is uncallable', () => s.core.called(s.worker.session!, 'refused')],
  ])('is kept from a provider that %s, and offered again at once', (_, breakPath) => {
    breakPath();
    s.user.put('k', MiB, EAGER);
    s.queue.length = 0;
    expect(() => s.tryFlush('k')).toThrow(/better placed/);
    expect(s.queue).toEqual([{ key: 'k', urgent: true }]);
    s.beginFlush('k', other).land();
    expect(s.stats().dirty).toBe(0);
  });

  test('goes to a faulty provider if the better one takes no jobs', () => {
    report(s.worker, { readable: true });
    s.user.put('k', MiB, EAGER);
    expect(() => s.tryFlush('k')).toThrow(/better placed/);
    s.pass(6000);
    expect(s.runQueue()).toEqual(['k']);
  });

  test('is offered only a few times a second to a worker that does not yield', () => {
    report(s.worker, {});
    s.user.put('k', MiB, EAGER);
    let asked = 0;
    for (let ms = 0; ms < 4000; ms += 100) {
      for (; asked < 100 && s.queue.shift(); asked++)
        expect(() => s.tryFlush('k')).toThrow(/better placed/);
      s.pass(100);
    }
    expect(asked).toBeLessThan(20);
    s.pass(300);
    expect(s.queue).toEqual([{ key: 'k', urgent: true }]);
  });

  test('is DENIED only once every provider has been', () => {
    const wait = s.user.awaitFlush('k', s.user.put('k', MiB, EAGER));
    s.beginFlush('k').end('DENIED');
    expect([s.user.state(wait), s.stats().flushesFailing]).toEqual(['PENDING', 0]);
    expect(() => s.tryFlush('k')).toThrow(/better placed/);
    s.beginFlush('k', other).end('DENIED');
    expect([s.user.state(wait), s.stats().flushesFailing]).toEqual(['DENIED', 1]);
  });

  test('is taken from a provider that is quiet, before its lease ends', () => {
    s.user.put('k', MiB, EAGER);
    const hung = s.beginFlush('k').prepare();
    s.worker.disconnect();
    s.pass(4000);
    expect(s.beginFlush('k', other).attempt.staleToken).toBe(hung.token);
  });

  test('is taken from a provider whose path breaks, and its token is revoked', () => {
    s.user.put('k', MiB, EAGER);
    const hung = s.beginFlush('k').prepare();
    report(s.worker, {});
    s.pass(100);
    expect(s.beginFlush('k', other).attempt.staleToken).toBe(hung.token);
    expect(() => hung.prepare()).toThrow(/is over/);
  });
});

describe.each(['none', 'lru'] as const)('with --evict %s, a get', (evict) => {
  beforeEach(() => {
    setUp({ evict });
    s.putFlushed('k');
  });

  test('is staged by the only provider that can read the store', () => {
    s.holder.restartEmpty();
    for (const provider of [s.holder, s.worker]) report(provider, {});
    expect(sourcesOf('k')).toEqual(other.segmentIds);
  });

  test('tries one provider after another', () => {
    s.holder.restartEmpty();
    s.outcome = ({ sourceSegmentId }) =>
      other.segmentIds.includes(sourceSegmentId)
        ? {}
        : { state: 0, failure: failure('DENIED', 'no credentials') };
    expect(sourcesOf('k')).toEqual(other.segmentIds);
  });

  test('measures on another provider when a pass has failed', () => {
    const version = s.putFlushed('large', 20 * MiB, 0);
    const { objects } = s.backing;
    setUp({ evict });
    s.backing.objects.set('large', objects.get('large')!);
    s.core.restore([objects.get('large')!], 'store');
    s.settle();
    s.outcome = () =>
      batches().length === 1 ? { state: 0, failure: failure('DENIED', 'no credentials') } : {};
    expect(read('large')).toMatchObject({ version, windowEnd: 8 * MiB });
    const [first, ...later] = batches().map(({ to }) => to);
    expect([later.length > 1, later.includes(first)]).toEqual([true, false]);
  });

  test('goes through the store when the pool has the key out of its reach', () => {
    cutOffFromHolder(s.user);
    report(s.worker, {});
    expect([offers('k')[0], sourcesOf('k')]).toEqual([true, other.segmentIds]);
    expect(s.user.holders('k')).toEqual(['holder']);
  });
});

describe('a cache', () => {
  let version: number;
  beforeEach(() => {
    setUp({ evict: 'lru' });
    version = s.putFlushed('k');
    s.holder.restartEmpty();
  });

  const faults: [string, () => () => void][] = [
    [
      'the store is down',
      () => {
        s.backing.outage = new TorteError('UNAVAILABLE', 'down');
        return () => (s.backing.outage = undefined);
      },
    ],
    [
      'the store hangs',
      () => {
        s.hold('probe');
        return () => s.resume('probe');
      },
    ],
    [
      'no provider can use the store',
      () => {
        for (const provider of [s.worker, other]) report(provider, {});
        return () => report(other);
      },
    ],
    [
      'the object is gone',
      () => {
        const object = s.backing.objects.get('k')!;
        s.backing.objects.delete('k');
        return () => s.backing.write('k', object);
      },
    ],
    [
      'the object is altered',
      () => {
        s.backing.rotten = true;
        return () => {
          s.backing.rotten = false;
          s.backing.write('k', s.backing.objects.get('k')!);
        };
      },
    ],
  ];

  test.each(faults)('misses while %s, and no longer', (_, begin) => {
    const mend = begin();
    const id = s.user.beginLookup('k');
    s.pass(2500);
    expect([s.user.state(id), s.user.result(id).version]).toEqual(['COMPLETE', 0]);
    expect([offers('k'), read('k').version]).toEqual([[false, false, false], 0]);
    mend();
    s.pass(3000);
    expect([offers('k'), read('k').version]).toEqual([[true, true, true], version]);
  });

  test.each(faults)('takes a put with ifVersion 0 while %s', (_, begin) => {
    begin();
    s.user.beginLookup('k');
    s.pass(2500);
    s.user.commit('k', s.user.beginWrite(), { ifVersion: 0 });
    expect(read('k').version).toBeGreaterThan(version);
  });

  test('has every provider try at once when reads hang on one, and misses when they all do', () => {
    const third = s.provider('third', { dramBytes: 0, stagingBytes: 16 * MiB });
    report(s.holder, {});
    s.hold('doBatchTransfer');
    s.calls.length = 0;
    const id = s.user.beginLookup('k');
    report(batches()[0].to, {});
    s.pass(100);
    expect(new Set(batches().map(({ to }) => to)).size).toBe(3);
    for (const provider of [s.worker, other, third]) report(provider, {});
    s.pass(100);
    expect([s.user.state(id), s.user.result(id).version]).toEqual(['COMPLETE', 0]);
  });

  test('misses a version that was lost before its flush, but for allowStale', () => {
    s.user.put('k', MiB, LAZY);
    s.holder.restartEmpty();
    expect([offers('k'), read('k').version]).toEqual([[false, false, false], 0]);
    expect(read('k', { allowStale: true }).version).toBe(version);
  });
});

test('a store waits for a load on a provider that answers slowly, if no other could take it', () => {
  s = new FlushScenario();
  s.user.put('k', MiB, EAGER);
  s.runQueue();
  s.holder.unregister();
  s.holder.disconnect();
  s.hold('doBatchTransfer');
  const id = s.user.beginLookup('k');
  s.core.called(s.worker.session!, 'it answers very slowly');
  s.pass(1000);
  s.resume('doBatchTransfer');
  expect([s.user.state(id), s.user.result(id).size]).toEqual(['COMPLETE', MiB]);
});
