import { RequestState, type Damage } from '../../../../packages/protocol/messages';
import { unpackPlan } from '../../../../packages/protocol/plan';
import { MiB } from '../../../../packages/runtime/sizes';
import { FlushScenario, LAZY } from '../testing/fake-flush';
import { Scenario, UNTIL_LOST_MS } from '../testing/scenario';

function start(scrubBytesPerSecond: number, dramReplicas = 2) {
  const s = new Scenario({ scrubBytesPerSecond });
  const providers = s.providers(dramReplicas);
  const client = s.client();
  const version = client.put('k', MiB, { dramReplicas });
  const damage = { segmentId: providers[0].segmentIds[0], offset: 0, unreadable: false };
  return { s, providers, client, version, damage };
}

/** The next check of that segment finds the damage. */
function spoil(s: Scenario, damage: Damage): void {
  s.outcome = ({ planned }) => {
    if (!planned || unpackPlan(planned.plan)[0].segmentId !== damage.segmentId) return {};
    s.outcome = () => ({});
    return { state: RequestState.REQUEST_STATE_FAILED, damage: [damage] };
  };
}

test('a bad block is found and replaced with no reader involved', () => {
  const { s, client, damage } = start(8 * MiB);
  spoil(s, damage);
  s.pass(3000);
  expect(s.stats()).toMatchObject({ badBlocks: 1, copiedBytes: MiB });
  expect([client.stat('k')?.dramReplicated, s.usedBytes()]).toEqual([2, 2 * MiB]);
});

test('it keeps to its rate', () => {
  const { s, client } = start(2 * MiB);
  client.put('large', 100 * MiB);
  s.pass(5000);
  expect(s.stats().scrubbedBytes).toBe(5 * 2 * 2 * MiB);
});

test("a reader's report drops a block only if its holder agrees", () => {
  const { s, client, version, damage } = start(0);
  damage.offset = client.stat('k')?.blocks.find((b) => b.provider === 'p0')?.handle?.offset ?? -1;
  client.report('k', { version, damage: [damage] });
  expect(s.stats()).toMatchObject({ badBlocks: 0, scrubbedBytes: MiB });
  spoil(s, damage);
  client.report('k', { version, damage: [damage] });
  expect(s.stats()).toMatchObject({ badBlocks: 1, copiedBytes: MiB });
});

test('an object whose last copy is bad reads as missing', () => {
  const { s, client, damage } = start(8 * MiB, 1);
  spoil(s, damage);
  s.pass(3000);
  expect([client.stat('k'), s.usedBytes()]).toEqual([undefined, 0]);
});

test.each([1, 2])('a block that cannot be read is kept if none other answers (of %i)', (copies) => {
  const { s, providers, client, damage } = start(8 * MiB, copies);
  providers.at(1)?.disconnect();
  s.pass(UNTIL_LOST_MS);
  spoil(s, { ...damage, unreadable: true });
  s.pass(3000);
  expect(client.holders('k')).toEqual(['p0']);
});

test('the only copy of a dirty version is kept while it cannot be read', () => {
  const s = new FlushScenario();
  s.putFlushed('k');
  const version = s.user.put('k', MiB, LAZY);
  const [{ segmentId, targetOffset: offset }] = unpackPlan(s.user.lookup('k').plan);
  const damage = { segmentId, offset, unreadable: true };
  spoil(s, damage);
  s.user.report('k', { version, damage: [damage] });
  s.pass(100);
  expect([s.user.holders('k'), s.stats().badBlocks]).toEqual([['holder'], 0]);
});
