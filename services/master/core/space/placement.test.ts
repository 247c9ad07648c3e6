// Where puts land, seen through the core.
import { unpackPlan } from '../../../../packages/protocol/plan';
import { GiB, KiB, MiB } from '../../../../packages/runtime/sizes';
import type { FakeClient } from '../testing/fake-client';
import { Scenario, seededRandom } from '../testing/scenario';

/** For each shard, the providers of its copies. */
function shards(client: FakeClient, key: string): string[][] {
  const byOffset = new Map<number, string[]>();
  for (const { offset, provider } of client.stat(key)?.blocks ?? []) {
    byOffset.set(offset, [...(byOffset.get(offset) ?? []), provider]);
  }
  return [...byOffset.values()];
}

describe.each([12, 200])('among %i providers, two to a host, in three zones', (count) => {
  const hostOf = (name: string): number => Number(name) >> 1;
  const zoneOf = (name: string): number => hostOf(name) % 3;
  const distinct = <T>(values: T[]): number => new Set(values).size;
  const s = new Scenario();
  for (let n = 0; n < count; n++) {
    const name = String(n);
    s.provider(name, { host: `h${hostOf(name)}`, zone: `z${zoneOf(name)}`, dramBytes: GiB });
  }
  const client = s.client();

  test.each([2, 3, 5])('%i copies keep to different hosts, and zones while any are left', (n) => {
    for (let round = 0; round < 30; round++) {
      client.put('k', round % 10 === 0 ? 80 * MiB : 2 * MiB, { dramReplicas: n });
      const apart = shards(client, 'k').map((names) =>
        [distinct(names.map(hostOf)), distinct(names.map(zoneOf))].join(),
      );
      expect(new Set(apart)).toEqual(new Set([`${n},${Math.min(n, 3)}`]));
    }
  });

  test("one copy goes to the writer's host, and is the first that it reads", () => {
    const local = s.client({ host: 'h3', zone: 'z0' });
    for (let round = 0; round < 20; round++) {
      local.put('k', MiB, { dramReplicas: 2 });
      const [first] = unpackPlan(local.lookup('k').plan);
      const { segment } = s.core.getSegment({ segmentId: first.segmentId });
      expect(hostOf(segment?.provider ?? '')).toBe(3);
    }
  });

  test('a small object is whole on one provider and a large one spreads over a few', () => {
    client.put('small', 16 * MiB);
    client.put('large', 512 * MiB);
    expect([client.holders('small').length, client.holders('large').length]).toEqual([1, 4]);
  });

  test('a large newcomer gets a share of the writes and is not swamped', () => {
    const newcomer = s.provider('new', { dramBytes: 1024 * GiB });
    const puts = 20 * count;
    for (let n = 0; n < puts; n++) client.put(`n${n}`, 16 * KiB);
    const taken = s.usedBytes(newcomer) / (16 * KiB);
    expect(taken).toBeGreaterThan(10);
    expect(taken).toBeLessThan(70);
  });
});

test('copies share a host when there is no other, but never a provider', () => {
  const s = new Scenario();
  for (const provider of s.providers(2, { host: 'only' })) provider.lend({});
  const client = s.client();
  client.put('k', 100 * MiB, { dramReplicas: 2 });
  expect(new Set(shards(client, 'k').map((names) => names.sort().join()))).toEqual(
    new Set(['p0,p1']),
  );
  expect(client.state(client.beginWrite(MiB, { dramReplicas: 3 }).id)).toBe('NOT_ENOUGH_PROVIDERS');
});

test('an object may be larger than any segment', () => {
  const s = new Scenario();
  s.providers(6, { dramBytes: 8 * MiB });
  const client = s.client();
  client.put('k', 48 * MiB);
  expect(client.holders('k')).toHaveLength(6);
});

test('a quiet provider is avoided at once', () => {
  const s = new Scenario();
  const [gone] = s.providers(2);
  const client = s.client({ host: gone.name });
  gone.disconnect();
  client.put('k');
  expect(client.holders('k')).toEqual(['p1']);
});

test('a stream does not follow its earlier stripes onto a segment that has been removed', () => {
  const s = new Scenario();
  const [leaving, staying] = s.providers(2);
  const client = s.client({ host: leaving.name });
  const first = client.beginWrite(64 * MiB);
  leaving.unregister();
  const next = client.beginWrite(64 * MiB, {}, { offset: 64 * MiB, follows: first.id });
  const targets = unpackPlan(client.result(next.id).plan).map(({ segmentId }) => segmentId);
  expect([...new Set(targets)]).toEqual(staying.segmentIds);
});

test.each([1, 2])('under churn the first FULL comes at 85%% or later (%i copies)', (copies) => {
  const s = new Scenario({}, copies);
  s.providers(4, { dramBytes: 512 * MiB });
  const client = s.client();
  const random = seededRandom(copies);
  const live: { key: string; bytes: number }[] = [];
  let storedBytes = 0;
  for (let step = 0; ; step++) {
    const bytes = Math.floor(16 * KiB * 4096 ** random());
    const ceilingBytes = 2 * GiB * (0.7 + step / 10_000);
    while (storedBytes + copies * bytes > ceilingBytes) {
      const [victim] = live.splice(Math.floor(random() * live.length), 1);
      client.del(victim.key);
      storedBytes -= copies * victim.bytes;
    }
    const write = client.beginWrite(bytes, { dramReplicas: copies });
    if (client.state(write.id) === 'FULL') break;
    client.commit(`k${step}`, write);
    live.push({ key: `k${step}`, bytes });
    storedBytes += copies * bytes;
  }
  expect(storedBytes / (2 * GiB)).toBeGreaterThanOrEqual(0.85);
});
