// A block is reused only when no reader pins it, no writer can reach it, and the journal says so.
import { ProviderState } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { Scenario, SETTINGS } from '../testing/scenario';

const PAST_LEASE_MS = SETTINGS.leaseMs + 1000;

function start(providerCount = 1, dramBytes = 64 * MiB) {
  const s = new Scenario();
  const providers = s.providers(providerCount, { dramBytes });
  return { s, providers, client: s.client(), other: s.client() };
}

function fences({ calls }: Scenario) {
  return calls.flatMap((call) => (call.method === 'fence' ? [call.request] : []));
}

describe('pins', () => {
  test('an old version stays until its last reader lets go, however long that takes', () => {
    const { s, client, other } = start();
    client.put('k');
    const [first, second] = [client.lookup('k'), other.lookup('k')];
    client.put('k');
    client.release(first);
    s.pass(3 * PAST_LEASE_MS);
    expect(s.usedBytes()).toBe(2 * MiB);
    other.release(second);
    expect(s.usedBytes()).toBe(MiB);
  });

  test('a reader that has gone keeps its pins until its lease ends', () => {
    const { s, client, other } = start();
    client.put('k');
    other.lookup('k');
    other.disconnect();
    client.del('k');
    s.pass(SETTINGS.leaseMs - 200);
    expect(s.usedBytes()).toBe(MiB);
    s.pass(400);
    expect(s.usedBytes()).toBe(0);
  });

  test('a member that reconnects keeps just the pins and grants that it declares', () => {
    const { s, client } = start();
    for (const key of ['kept', 'dropped']) client.put(key);
    const { id: lookupId, version } = client.lookup('kept');
    client.lookup('dropped');
    for (const key of ['kept', 'dropped']) client.del(key);
    const write = client.beginWrite(2 * MiB);
    client.beginWrite(4 * MiB);
    client.connect({ pins: [{ lookupId, version }], allocations: [write.id] });
    expect(s.usedBytes()).toBe(3 * MiB);
    expect(client.commit('new', write)).toBeGreaterThan(version);
  });
});

describe('the journal', () => {
  test('freed blocks return only once it is synced, and a write waits for them', () => {
    const { s, client } = start();
    client.put('k', 64 * MiB);
    s.hold('journal');
    client.del('k');
    const { id } = client.beginWrite();
    expect([s.usedBytes(), client.state(id)]).toEqual([64 * MiB, 'PENDING']);
    s.resume('journal');
    expect([s.usedBytes(), client.state(id)]).toEqual([MiB, 'COMPLETE']);
  });

  test('a write that does not fit is FULL and takes nothing', () => {
    const { s, client } = start();
    client.put('k', 60 * MiB);
    expect(client.state(client.beginWrite(5 * MiB).id)).toBe('FULL');
    expect(s.usedBytes()).toBe(60 * MiB);
  });
});

describe('leases', () => {
  test('a silent member loses its lease, and its old grant cannot be committed', () => {
    const { s, client } = start();
    const write = client.beginWrite();
    client.frozen = true;
    s.pass(PAST_LEASE_MS);
    expect(client.error?.message).toBe('the lease ran out');
    client.connect({ allocations: [write.id] });
    expect(() => client.commit('k', write)).toThrow('withdrawn');
  });

  test('a Master that stalls blames nobody', () => {
    const { s, client } = start(2);
    const write = client.beginWrite();
    s.stall(3_600_000);
    s.core.tick();
    s.settle();
    const alive = ProviderState.PROVIDER_STATE_ALIVE;
    expect(s.stats().providers.map(({ state }) => state)).toEqual([alive, alive]);
    expect(client.commit('k', write)).toBeGreaterThan(0);
  });
});

describe('fencing', () => {
  test('an aborted write is quarantined only where a connection is open', () => {
    const { s, providers, client } = start(2);
    const write = client.beginWrite(MiB, { dramReplicas: 2 });
    s.hold('fence');
    client.abort(write, {
      connections: [{ segmentId: providers[0].segmentIds[0], connectionId: 7 }],
    });
    client.release(write);
    expect(providers.map((provider) => s.usedBytes(provider))).toEqual([MiB, 0]);
    expect(fences(s)).toMatchObject([{ memberId: client.lease?.memberId, connectionIds: [7] }]);
    expect(() => client.commit('k', write)).toThrow('withdrawn');
    s.resume('fence');
    expect([s.usedBytes(), s.stats().quarantinedBytes]).toEqual([0, 0]);
  });

  test('an abort is answered only once its quarantine would survive a power cut', () => {
    const { s, providers, client } = start();
    const write = client.beginWrite();
    const outputs = jest.spyOn(s.core, 'takeOutput');
    const connections = [{ segmentId: providers[0].segmentIds[0], connectionId: 7 }];
    client.abort(write, { connections });
    const { commands, onceSynced } = outputs.mock.results[0].value;
    const answers = (list) => list.flatMap(({ message }) => message?.results ?? []);
    expect([answers(commands).length, answers(onceSynced).length]).toEqual([0, 1]);
  });

  test('an orphaned write waits until the provider says that the writer is cut off', () => {
    const { s, providers, client } = start();
    client.beginWrite();
    client.disconnect();
    providers[0].cutsOff = false;
    s.pass(2 * PAST_LEASE_MS);
    expect([s.usedBytes(), s.stats().quarantinedBytes]).toEqual([MiB, MiB]);
    expect(fences(s)[0]).toMatchObject({ memberId: client.lease?.memberId, connectionIds: [] });
    providers[0].cutsOff = true;
    s.pass(500);
    expect(s.usedBytes()).toBe(0);
  });

  test('a quarantine ends with the memory that it guards', () => {
    const { s, providers, client } = start();
    client.beginWrite();
    s.hold('fence');
    client.send({ leave: true });
    expect(s.stats().quarantinedBytes).toBe(MiB);
    providers[0].restartEmpty();
    s.pass(100);
    expect(s.stats().quarantinedBytes).toBe(0);
  });
});
