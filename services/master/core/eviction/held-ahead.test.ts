// Cached plans and spare grants save round trips in a full cache, and are never in the way of a put.
import { KeepWish } from '../../../../packages/protocol/messages';
import { planId } from '../../../../packages/protocol/result';
import { KiB, MiB } from '../../../../packages/runtime/sizes';
import { CacheScenario } from '../testing/cache-scenario';

const KEEP = { keep: KeepWish.KEEP_WISH_ALWAYS };

function start(dramBytes = 16 * MiB) {
  const s = new CacheScenario(dramBytes);
  const reader = s.client();
  const hear = jest.spyOn(reader, 'hear');
  const heard = () => hear.mock.calls.map(([message]) => message);
  const revoked = () => heard().flatMap((message) => message.revoked);
  const askPlans = (keys: string[], planFor = keys.map(() => 1)) => {
    const exists = { keys: keys.map((key) => Buffer.from(key)), planFor: Buffer.from(planFor) };
    const answer = reader.ask({ exists });
    reader.lastId += keys.length;
    return { ...answer, ids: answer.plans.map(({ keyIndex }) => planId(answer.id, keyIndex)) };
  };
  return { s, reader, heard, revoked, askPlans };
}

test('exists brings the plans that are asked for, and they count as hits only when read', () => {
  const { s, reader, revoked, askPlans } = start();
  s.fill('k', 3);
  s.put('brief', MiB, { ttlMs: 60_000 });
  const { found, plans, ids } = askPlans(['k0', 'none', 'k1', 'brief', 'k2'], [1, 1, 0, 1, 1]);
  expect([...found]).toEqual([1, 0, 1, 1, 1]);
  expect(plans.map(({ keyIndex }) => keyIndex)).toEqual([0, 4]);
  expect(s.counts.dramHits).toBe(0);
  reader.send({ rereads: [ids[0]] });
  expect(s.counts.dramHits).toBe(1);
  const { version, size, plan, checksums } = s.user.lookup('k2');
  expect(plans[1]).toMatchObject({ version, size, plan, checksums });

  s.put('k2');
  expect(revoked()).toEqual([ids[1]]);
  reader.send({ rereads: [ids[1]], releases: [ids[1]] });
  expect(s.counts.dramHits).toBe(3);
});

test('plan_for must match the keys', () => {
  expect(() => start().askPlans(['a', 'b'], [1])).toThrow('a byte for each key');
});

test('a plan lapses when it goes unread', () => {
  const { s, reader, revoked, askPlans } = start();
  const { ids } = askPlans(s.fill('k', 2));
  reader.send({ rereads: [ids[0]] });
  s.pass(5200);
  expect(revoked()).toEqual([ids[1]]);
  s.pass(5200);
  expect(revoked()).toEqual([ids[1], ids[0]]);
});

test('plans pin at most half of a cache', () => {
  const { s, reader, askPlans } = start();
  const keys = s.fill('k', 12);
  expect(askPlans(keys).plans).toHaveLength(8);
  expect(reader.lookup('k11', KEEP).kept).toBe(false);
});

test('a cold object goes though its plan is held, and no other goes while that is recalled', () => {
  const { s, reader, revoked } = start();
  const cold = s.fill('cold', 4);
  const plans = cold.map((key) => reader.lookup(key, KEEP).id);
  const warm = s.fill('warm', 11);
  reader.send({ rereads: [plans[0]] });
  const write = s.user.beginWrite(3 * MiB);
  expect([s.user.state(write.id), revoked()]).toEqual(['PENDING', plans.slice(1)]);
  reader.send({ releases: revoked() });
  expect(s.user.state(write.id)).toBe('COMPLETE');
  expect(s.missing([...cold, ...warm])).toEqual(cold.slice(1));
});

test('a put does not wait long for the plans of a client that has stalled', () => {
  const { s, reader } = start();
  const cold = s.fill('cold', 8);
  for (const key of cold) expect(reader.lookup(key, KEEP).kept).toBe(true);
  s.fill('warm', 7);
  const write = s.user.beginWrite(2 * MiB);
  s.pass(400);
  expect(s.user.state(write.id)).toBe('COMPLETE');
  expect(s.missing(cold).length).toBeLessThanOrEqual(2);
});

test('a full cache grants a 64th ahead to each client, and a 16th to all', () => {
  const { s } = start(64 * MiB);
  s.fill('k', 300, 256 * KiB);
  const clients = Array.from({ length: 5 }, () => s.client());
  const grantAll = () =>
    clients.map((client) =>
      Array.from({ length: 6 }, () => client.beginWrite(256 * KiB, {}, { ahead: true })).filter(
        ({ id }) => client.state(id) === 'COMPLETE',
      ),
    );
  const grants = grantAll();
  expect(grants.map(({ length }) => length)).toEqual([4, 4, 4, 4, 0]);
  clients[0].commit('used', grants[0][0]);
  clients[1].release(grants[1][0]);
  clients[2].send({ leave: true });
  clients.splice(2, 1);
  expect(grantAll().map(({ length }) => length)).toEqual([1, 1, 0, 4]);
});

test('a put that lacks only spare grants has them recalled, and none is granted meanwhile', () => {
  const { s, reader, heard } = start(64 * MiB);
  const grantAhead = () => reader.beginWrite(256 * KiB, {}, { ahead: true });
  const spare = grantAhead();
  const write = s.user.beginWrite(64 * MiB);
  expect(s.user.state(write.id)).toBe('PENDING');
  expect(heard().some(({ announcement }) => announcement)).toBe(true);
  expect(reader.state(grantAhead().id)).toBe('FULL');
  reader.release(spare);
  expect(s.user.state(write.id)).toBe('COMPLETE');
});
