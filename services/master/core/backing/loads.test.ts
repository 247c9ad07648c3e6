// Objects come back from the backing store once, verified, and at the right version.
import { TorteError } from '../../../../packages/runtime/errors';
import { MiB } from '../../../../packages/runtime/sizes';
import { EAGER, FlushScenario, LAZY } from '../testing/fake-flush';

let s: FlushScenario;
beforeEach(() => void (s = new FlushScenario()));
afterEach(() => expect(s.leftovers()).toEqual({}));

function read(key: string, fields = {}) {
  const found = s.user.lookup(key, fields);
  s.user.release(found);
  return found;
}

/** A cluster with empty metadata, in front of the same store. */
function startCold(): void {
  const { objects } = s.backing;
  s = new FlushScenario();
  for (const [key, object] of objects) s.backing.objects.set(key, object);
  s.core.restore([...objects.values()], 'store');
  s.settle();
}

describe('a load', () => {
  test('happens once for readers who come before or during it, and restores the replicas', () => {
    const second = s.provider('second');
    const version = s.putFlushed('k', 3 * MiB, 2);
    for (const provider of [s.holder, second]) provider.disconnect();
    s.pass(4000);
    for (const provider of [s.holder, second]) provider.restartEmpty();
    s.hold('probe');
    s.hold('doBatchTransfer');
    const ids = [s.user.beginLookup('k'), s.user.beginLookup('k')];
    s.resume('probe');
    ids.push(s.user.beginLookup('k'));
    s.resume('doBatchTransfer');
    for (const id of ids) {
      expect(s.user.result(id)).toMatchObject({ version, windowEnd: 0 });
      s.user.release({ id });
    }
    expect(s.backing).toMatchObject({ heads: 1, bytesRead: 3 * MiB });
    expect(s.user.stat('k')?.dramReplicated).toBe(2);
  });

  test('does not wait for a quiet provider, whose copy serves if the store is down', () => {
    s.putFlushed('k');
    s.provider('other');
    s.holder.disconnect();
    s.pass(4000);
    s.backing.outage = new TorteError('UNAVAILABLE', 'down');
    expect(read('k').plan.length).toBeGreaterThan(0);
    s.backing.outage = undefined;
    read('k');
    expect(s.user.holders('k')).toEqual(['other']);
  });

  test('loses to a delete', () => {
    s.putFlushed('k');
    s.holder.restartEmpty();
    s.hold('doBatchTransfer');
    const id = s.user.beginLookup('k');
    s.user.del('k');
    s.resume('doBatchTransfer');
    expect(s.user.result(id).version).toBe(0);
  });

  test('that a failover cuts short leaves nothing behind', () => {
    const version = s.putFlushed('k');
    s.holder.restartEmpty();
    s.hold('doBatchTransfer');
    s.user.beginLookup('k');
    s.changeMaster();
    s.resume('doBatchTransfer');
    expect(read('k').version).toBe(version);
  });

  test.each([
    [MiB, 1],
    [MiB, 0],
    [20 * MiB, 0],
  ])(
    'refuses altered bytes, by checksums or by digest (%d bytes, %d replicas)',
    (bytes, copies) => {
      s.putFlushed('k', bytes, copies);
      s.holder.restartEmpty();
      for (const next of [startCold, () => (s.backing.rotten = false)]) {
        s.backing.rotten = true;
        expect(s.user.state(s.user.beginLookup('k'))).toBe('CORRUPT');
        next();
      }
      expect(read('k').size).toBe(bytes);
    },
  );

  test('into a full pool is by windows, which wait for staging memory', () => {
    s = new FlushScenario({}, 32 * MiB);
    s.putFlushed('k', 20 * MiB);
    s.holder.restartEmpty({ dramBytes: 32 * MiB });
    s.user.put('filler', 28 * MiB);
    const ids = [0, 8, 16].map((at) => s.user.beginLookup('k', { offset: at * MiB }));
    expect(ids.map((id) => s.user.state(id))).toEqual(['COMPLETE', 'COMPLETE', 'PENDING']);
    s.user.release({ id: ids[0] });
    s.pass(100);
    expect(ids.map((id) => s.user.result(id).windowEnd / MiB)).toEqual([8, 16, 20]);
    for (const id of ids) s.user.release({ id });
    expect(s.usedBytes()).toBe(28 * MiB);
  });
});

describe('a version that is lost before its flush', () => {
  test('is UNAVAILABLE over an older one, which allowStale reads and does not bring back', () => {
    const older = s.putFlushed('k');
    s.user.put('k', 2 * MiB, LAZY);
    s.holder.restartEmpty();
    expect(() => read('k')).toThrow(/allowStale/);
    expect(read('k', { allowStale: true })).toMatchObject({ version: older, size: MiB });
    expect(() => read('k')).toThrow(/allowStale/);
  });

  test('is missing if its first upload never landed', () => {
    s.user.put('k', MiB, EAGER);
    s.beginFlush('k').prepare().end('UNAVAILABLE');
    s.holder.restartEmpty();
    expect([read('k').version, s.user.stat('k')]).toEqual([0, undefined]);
  });
});

describe('a cold start', () => {
  test('gives each key its version, and later ones are higher even if the clock is behind', () => {
    s.wallMs += 3_600_000;
    s.changeMaster();
    const version = s.putFlushed('k');
    s.backing.write('theirs', { size: 5 });
    startCold();
    s.changeMaster();
    expect([s.listPage().keys, s.stats().dirty, read('k').version]).toEqual([['k'], 0, version]);
    expect([read('theirs').version, s.backing.heads]).toEqual([0, 1]);
    expect(s.user.put('new')).toBeGreaterThan(version);
  });

  test('never removes an object for want of a flush mode in its metadata', () => {
    s.backing.write('k', { version: 7 });
    startCold();
    s.changeMaster();
    expect([s.runQueue(), read('k').version]).toEqual([[], 7]);
  });
});

describe('read-through', () => {
  beforeEach(() => void (s = new FlushScenario({ readThrough: true })));

  test("caches another tool's object, and neither a delete nor a drain touches the original", () => {
    s.backing.write('theirs', { size: MiB });
    expect([s.user.stat('theirs')?.size, s.user.stat('absent')]).toEqual([MiB, undefined]);
    expect(read('theirs').version).toBe(read('theirs').version);
    expect(s.backing.bytesRead).toBe(MiB);
    s.user.del('theirs');
    read('theirs');
    s.drain(s.holder);
    expect([s.drain(s.holder).done, s.runQueue(), s.backing.objects.size]).toEqual([true, [], 1]);
  });

  test('an answer that a flush has overtaken is asked for again', () => {
    s.hold('probe');
    s.user.begin({ stat: { key: Buffer.from('k'), blocks: false } });
    const version = s.putFlushed('k', MiB, 0);
    const id = s.user.beginLookup('k');
    s.resume('probe');
    expect(s.user.result(id).version).toBe(version);
    s.user.release({ id });
  });
});

test('a change to none takes effect even if its caller gave up while the store was failing', () => {
  const version = s.putFlushed('k');
  startCold();
  s.hold('probe');
  s.user.release({ id: s.user.replicate('k', { flush: 0 }) });
  s.core.probed(Buffer.from('k'), new TorteError('UNAVAILABLE', 'the store is down'));
  s.resume('probe');
  s.pass(2000);
  s.runQueue();
  expect(s.backing.objects.size).toBe(0);
  expect(read('k').version).toBe(version);
});
