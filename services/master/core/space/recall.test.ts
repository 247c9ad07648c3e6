// What clients hold only to save a round trip is asked back as soon as it is in the way.
import { KeepWish } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { Scenario } from '../testing/scenario';

function start() {
  const s = new Scenario();
  const provider = s.provider('p', { dramBytes: 256 * MiB });
  const [holder, other] = [s.client(), s.client()];
  const hear = jest.spyOn(holder, 'hear');
  const heard = () => hear.mock.calls.map(([message]) => message);
  const recalled = () => heard().some(({ announcement }) => announcement);
  const grantAhead = () => holder.beginWrite(16 * MiB, {}, { ahead: true });
  return { s, provider, holder, other, heard, recalled, grantAhead };
}

test('a put that lacks only spare grants waits for them, and none is granted meanwhile', () => {
  const { s, holder, other, recalled, grantAhead } = start();
  const spare = grantAhead();
  expect([holder.state(spare.id), s.usedBytes(), recalled()]).toEqual(['COMPLETE', 0, false]);
  const write = other.beginWrite(256 * MiB);
  s.pass(500);
  expect([other.state(write.id), recalled()]).toEqual(['PENDING', true]);
  expect(holder.state(grantAhead().id)).toBe('FULL');
  holder.release(spare);
  expect(other.state(write.id)).toBe('COMPLETE');
});

test('a put does not wait long for a holder that is stalled', () => {
  const { s, other, grantAhead } = start();
  grantAhead();
  const write = other.beginWrite(256 * MiB);
  s.pass(2100);
  expect(other.state(write.id)).toBe('FULL');
});

test('nothing is granted ahead in a pool that is nearly full', () => {
  const { holder, other, grantAhead } = start();
  other.put('large', 160 * MiB);
  expect(holder.state(grantAhead().id)).toBe('FULL');
});

test('a drain recalls spare grants', () => {
  const { s, provider, holder, recalled, grantAhead } = start();
  const spare = grantAhead();
  expect([s.drain(provider).done, recalled()]).toEqual([false, true]);
  holder.release(spare);
  expect(s.drain(provider).done).toBe(true);
});

test('a put that lacks only the blocks of a revoked plan waits for them', () => {
  const { s, holder, other, heard } = start();
  other.put('k');
  const plan = holder.lookup('k', { keep: KeepWish.KEEP_WISH_ALWAYS });
  other.del('k');
  expect(heard().flatMap(({ revoked }) => revoked)).toEqual([plan.id]);
  const write = other.beginWrite(256 * MiB);
  s.pass(500);
  expect(other.state(write.id)).toBe('PENDING');
  holder.release(plan);
  expect(other.state(write.id)).toBe('COMPLETE');
});

test("nothing is granted ahead from the last room on the writer's host", () => {
  const s = new Scenario();
  s.provider('far', { dramBytes: 1024 * MiB });
  s.provider('near', { dramBytes: 96 * MiB });
  const client = s.client({ host: 'near' });
  expect(client.state(client.beginWrite(8 * MiB, {}, { ahead: true }).id)).toBe('FULL');
  client.put('k', 96 * MiB);
  expect(client.holders('k')).toContain('near');
  expect(s.usedBytes()).toBe(96 * MiB);
});
