// Copies follow an object's configuration while providers come and go.
import { failure } from '../../../../packages/protocol/failures';
import { DrainAction, RequestState } from '../../../../packages/protocol/messages';
import { GiB, KiB, MiB } from '../../../../packages/runtime/sizes';
import type { CoreSettings } from '../state/settings';
import { Scenario, SETTINGS, UNTIL_LOST_MS } from '../testing/scenario';

const TWO = { dramReplicas: 2 };

function start(providerCount: number, settings: Partial<CoreSettings> = {}) {
  const s = new Scenario(settings);
  const providers = s.providers(providerCount, { dramBytes: GiB });
  return { s, providers, client: s.client() };
}

function copyLengths({ calls }: Scenario): number[] {
  return calls.flatMap((call) =>
    call.method === 'doBatchTransfer' ? call.requests.map(({ length }) => length) : [],
  );
}

describe('repair', () => {
  test('a short absence moves nothing; a long one is repaired, and trimmed on return', () => {
    const { s, providers, client } = start(2);
    client.put('k', 3 * MiB, TWO);
    s.provider('spare');
    providers[0].disconnect();
    s.pass(SETTINGS.repairAfterMs - 500);
    expect(s.stats()).toMatchObject({ copiedBytes: 0, underReplicated: 1 });
    s.pass(1000);
    expect(s.stats()).toMatchObject({ copiedBytes: 3 * MiB, underReplicated: 0 });
    expect(client.holders('k')).toEqual(['p1', 'spare']);
    providers[0].connect();
    expect([client.stat('k')?.dramReplicated, s.usedBytes()]).toEqual([2, 6 * MiB]);
  });

  test('an only copy on a lost provider reads as missing, and returns with it unless deleted', () => {
    const { s, providers, client } = start(1);
    const version = client.put('kept');
    client.put('deleted');
    providers[0].frozen = true;
    s.pass(UNTIL_LOST_MS);
    expect([client.lookup('kept').version, s.stats().objects]).toEqual([0, 0]);
    client.del('deleted');
    providers[0].connect();
    expect([client.lookup('kept').version, s.listPage().keys]).toEqual([version, ['kept']]);
  });

  test('the most endangered go first', () => {
    const { s, providers, client } = start(4, { repairBytesPerSecond: 100 * KiB });
    const local = s.client({ host: 'p0' });
    for (const copies of [4, 3, 2])
      local.put(`${copies}`, copies * 100 * KiB, { dramReplicas: copies });
    s.provider('spare');
    providers[0].disconnect();
    s.pass(UNTIL_LOST_MS + 10_000);
    expect(copyLengths(s)).toEqual([200 * KiB, 300 * KiB, 400 * KiB]);
    expect(client.stat('4')?.dramReplicated).toBe(4);
  });

  test('it keeps to its rate', () => {
    const { s, providers, client } = start(2, { repairBytesPerSecond: 10 * MiB });
    for (let n = 0; n < 100; n++) client.put(`k${n}`, MiB, TWO);
    providers[0].restartEmpty();
    s.pass(5000);
    expect(s.stats().copiedBytes / MiB).toBeGreaterThanOrEqual(45);
    expect(s.stats().copiedBytes / MiB).toBeLessThanOrEqual(55);
    s.pass(6000);
    expect(s.stats().underReplicated).toBe(0);
  });

  test('a copy whose maker falls silent is quarantined and made elsewhere', () => {
    const { s, client } = start(1);
    client.put('k');
    const silent = s.provider('silent');
    silent.frozen = true;
    const id = client.replicate('k', TWO);
    s.provider('spare');
    s.pass(4500);
    expect([client.state(id), client.holders('k')]).toEqual(['COMPLETE', ['p0', 'spare']]);
    expect(s.stats().quarantinedBytes).toBe(MiB);
    silent.connect();
    s.pass(500);
    expect(s.usedBytes(silent)).toBe(0);
  });

  test('losing a provider with many objects is handled in small slices', () => {
    const { s, providers, client } = start(2);
    const count = 6000;
    for (let n = 0; n < count; n++) client.put(`k${n}`, 1, TWO);
    s.provider('spare');
    s.hold('work');
    s.hold('doBatchTransfer');
    providers[0].unregister();
    expect(s.stats().underReplicated).toBe(0);
    let [mostRecords, mostCopies] = [0, 0];
    while (s.core.hasWork) {
      const before = copyLengths(s).length;
      s.core.work();
      mostRecords = Math.max(mostRecords, s.settle());
      mostCopies = Math.max(mostCopies, copyLengths(s).length - before);
    }
    for (const most of [mostRecords, mostCopies]) {
      expect(most).toBeGreaterThan(0);
      expect(most).toBeLessThan(600);
    }
    s.resume('doBatchTransfer');
    s.resume('work');
    expect(s.stats()).toMatchObject({ underReplicated: 0, copiedBytes: count });
  });
});

describe('replicate', () => {
  test('a move between tiers keeps the old copy until the new one is complete', () => {
    const { s, providers, client } = start(1);
    const disk = s.provider('disk', { dramBytes: 0, ssdBytes: GiB });
    const version = client.put('k', 8 * MiB);
    s.hold('doBatchTransfer');
    const id = client.replicate('k', { dramReplicas: 0, nvmeofReplicas: 1 });
    expect([client.state(id), client.holders('k')]).toEqual(['PENDING', ['p0']]);
    s.resume('doBatchTransfer');
    expect(client.result(id).version).toBe(version);
    expect([s.usedBytes(providers[0]), s.usedBytes(disk)]).toEqual([0, 8 * MiB]);
  });

  test('a copy that is trimmed stays for the reader that had it', () => {
    const { s, client } = start(2);
    client.put('k', MiB, TWO);
    const read = client.lookup('k');
    expect(client.state(client.replicate('k', { dramReplicas: 1 }))).toBe('COMPLETE');
    expect(s.usedBytes()).toBe(2 * MiB);
    client.release(read);
    expect(s.usedBytes()).toBe(MiB);
  });

  test.each([
    ['put', 'CONFLICT', MiB],
    ['del', 'NOT_FOUND', 0],
  ] as const)(
    'a %s that races it wins, and the copy keeps its blocks until it ends',
    (op, state, left) => {
      const { s, client } = start(2);
      client.put('k');
      s.hold('doBatchTransfer');
      const id = client.replicate('k', TWO);
      client[op]('k');
      expect([client.state(id), s.usedBytes()]).toEqual([state, left + 2 * MiB]);
      s.resume('doBatchTransfer');
      expect(s.usedBytes()).toBe(left);
    },
  );

  test('a later replicate wins over one under way', () => {
    const { s, client } = start(3);
    client.put('k');
    s.hold('doBatchTransfer');
    const ids = [3, 2].map((dramReplicas) => client.replicate('k', { dramReplicas }));
    s.resume('doBatchTransfer');
    expect(ids.map((id) => client.state(id))).toEqual(['CONFLICT', 'COMPLETE']);
    expect(s.usedBytes()).toBe(2 * MiB);
  });

  test("the failed copy of a version that has gone does not fail its successor's", () => {
    const { s, client } = start(2);
    client.put('k', 2 * KiB);
    s.hold('doBatchTransfer');
    client.replicate('k', TWO);
    client.put('k');
    const id = client.replicate('k', TWO);
    const failed = { state: RequestState.REQUEST_STATE_FAILED, failure: failure('CORRUPT', 'bad') };
    s.outcome = ({ length }) => (length === MiB ? {} : failed);
    s.resume('doBatchTransfer');
    expect(client.state(id)).toBe('COMPLETE');
  });

  test('without room it is FULL and the object is as it was', () => {
    const { s, client } = start(1);
    client.put('k', 20 * MiB);
    s.provider('small', { dramBytes: 8 * MiB });
    expect(client.state(client.replicate('k', TWO))).toBe('FULL');
    expect([client.stat('k')?.config?.dramReplicas, s.usedBytes()]).toEqual([1, 20 * MiB]);
  });
});

describe('drain', () => {
  test('moves everything, a write that was under way included', () => {
    const { s, providers, client } = start(1);
    client.put('k', 100 * MiB);
    const write = client.beginWrite();
    s.provider('heir');
    s.drain(providers[0]);
    expect(s.drain(providers[0])).toMatchObject({ done: false, remainingBytes: MiB });
    client.commit('late', write);
    expect(s.drain(providers[0]).done).toBe(true);
    expect([client.holders('k'), client.holders('late')]).toEqual([['heir'], ['heir']]);
  });

  test('without room it says so and loses nothing', () => {
    const { s, providers, client } = start(1);
    client.put('k', 20 * MiB);
    s.provider('small', { dramBytes: 8 * MiB });
    s.drain(providers[0]);
    expect(s.drain(providers[0]).stuck?.message).toMatch('the pool is full');
    expect([client.stat('k')?.dramReplicated, s.usedBytes()]).toEqual([1, 20 * MiB]);
  });

  test('an assessment names what would be lost', () => {
    const { s, providers } = start(2);
    const local = s.client({ host: 'p0' });
    local.put('single');
    local.put('double', MiB, TWO);
    const { lostKeys } = s.drain(providers[0], { action: DrainAction.DRAIN_ACTION_ASSESS });
    expect(lostKeys.map(String)).toEqual(['single']);
  });
});
