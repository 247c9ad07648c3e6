// What a new leader makes of the journal, and operations that are sent a second time.
import { KiB, MiB } from '../../../packages/runtime/sizes';
import { Scenario, seededRandom, SETTINGS, UNTIL_LOST_MS } from './testing/scenario';

function start(providerCount = 1) {
  const s = new Scenario();
  const providers = s.providers(providerCount, { ssdBytes: 256 * MiB });
  return { s, providers, client: s.client(), other: s.client() };
}

describe.each(['a reconnect', 'a failover'])('an operation sent again after %s', (after) => {
  test('takes effect once', () => {
    const { s, providers, client, other } = start();
    const version = client.put('put');
    const commit = client.lastId;
    const deleted = client.put('deleted');
    client.del('deleted');
    const del = client.lastId;
    const later = [other.put('put'), other.put('deleted')];
    if (after === 'a failover') s.failOver();
    for (const member of [...providers, client]) member.connect();
    for (const id of [commit, del]) client.repeat(id);
    expect([commit, del].map((id) => client.result(id).version)).toEqual([version, deleted]);
    expect(['put', 'deleted'].map((key) => client.stat(key)?.version)).toEqual(later);
  });

  test('is refused once the client has moved past it', () => {
    const { s, providers, client } = start();
    client.del('k');
    const del = client.lastId;
    client.send({ settledBelow: del + 1 });
    const version = client.put('k');
    if (after === 'a failover') s.failOver();
    for (const member of [...providers, client]) member.connect();
    client.repeat(del);
    expect([client.state(del), client.stat('k')?.version]).toEqual(['INVALID', version]);
  });
});

test.each([1, 2, 3])('a new leader has the same objects and used bytes (seed %i)', (seed) => {
  const { s, providers, client } = start(4);
  const random = seededRandom(seed);
  const below = (limit: number): number => Math.floor(random() * limit);
  const keys = Array.from({ length: 20 }, (_, n) => `k${n}`);
  for (let step = 0; step < 200; step++) {
    const key = keys[below(keys.length)];
    const copies = { dramReplicas: 1 + below(2), nvmeofReplicas: below(2) };
    const bytes = 1 + below(3000 * KiB);
    [
      () => client.put(key, bytes, copies),
      () => client.put(key, bytes, copies),
      () => client.del(key),
      () => client.lookup(key),
      () => client.beginWrite(bytes, copies),
      () => client.replicate(key, copies),
    ][below(6)]();
  }
  const [objects, before] = [keys.map((key) => client.stat(key)), s.stats()];
  s.failOver();
  for (const provider of providers) provider.connect();
  const newcomer = s.client();
  expect(keys.map((key) => newcomer.stat(key))).toEqual(objects);
  expect(s.stats().providers).toEqual(before.providers);

  for (const key of keys) newcomer.del(key);
  s.pass(SETTINGS.leaseMs + 500);
  expect(s.usedBytes()).toBe(0);
});

test('a new leader frees nothing until every member has declared its pins', () => {
  const { s, providers, client, other } = start();
  for (const key of ['read', 'unread']) client.put(key);
  const read = other.lookup('read');
  s.failOver();
  for (const member of [...providers, client]) member.connect();
  for (const key of ['read', 'unread']) client.del(key);
  expect(s.usedBytes()).toBe(2 * MiB);
  other.connect({ pins: [{ lookupId: read.id, version: read.version }] });
  expect(s.usedBytes()).toBe(MiB);
  other.release(read);
  expect(s.usedBytes()).toBe(0);
});

test('a write begun under one leader commits under the next, though the clock went back', () => {
  const { s, providers, client } = start();
  const version = client.put('k');
  const write = client.beginWrite();
  s.wallMs -= 3_600_000;
  s.failOver();
  providers[0].connect();
  client.connect({ allocations: [write.id] });
  expect(client.commit('k', write)).toBeGreaterThan(version);
});

test('a quarantine outlasts its leader', () => {
  const { s, providers, client } = start();
  s.hold('fence');
  client.beginWrite();
  client.send({ leave: true });
  s.failOver();
  providers[0].connect();
  expect(s.stats().quarantinedBytes).toBe(MiB);
  s.pass(100);
  s.resume('fence');
  expect(s.usedBytes()).toBe(0);
});

test('a new leader gives up no copy in favour of one on a provider that it has not heard', () => {
  const { s, providers, client } = start(2);
  client.put('k', MiB, { dramReplicas: 2 });
  const heirs = providers.map((provider) => {
    const heir = s.provider(`heir of ${provider.name}`);
    provider.disconnect();
    s.pass(UNTIL_LOST_MS);
    return heir;
  });
  s.failOver();
  for (const member of [...heirs, client]) member.connect();
  s.pass(UNTIL_LOST_MS);
  expect(client.holders('k')).toEqual(heirs.map(({ name }) => name));
});

test('a replicate under way at a failover ends once the providers are back', () => {
  const { s, providers, client } = start(2);
  client.put('k', MiB, { dramReplicas: 2 });
  const id = client.replicate('k', { dramReplicas: 2 });
  s.failOver();
  client.connect();
  client.repeat(id);
  for (const provider of providers) provider.connect();
  expect(client.state(id)).toBe('COMPLETE');
});
