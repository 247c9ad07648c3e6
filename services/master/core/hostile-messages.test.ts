import { DrainAction, SessionResponse } from '../../../packages/protocol/messages';
import { MiB } from '../../../packages/runtime/sizes';
import { EAGER, FlushScenario } from './testing/fake-flush';
import { FakeMember } from './testing/fake-member';
import { HostileMember } from './testing/hostile-member';
import { Scenario, UNTIL_LOST_MS } from './testing/scenario';

const SEEDS = Number(process.env.PROPERTY_SEEDS ?? 16);
const HONEST = ['honest one', 'honest two'];

test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
  'a hostile member harms no object and leaks no space (seed %i)',
  (seed) => {
    const backingUrl = seed & 2 ? 's3://bucket' : '';
    const evict = seed % 3 === 0 ? 'lru' : 'none';
    const scenario = new Scenario({ backingUrl, readThrough: (seed & 6) === 6, evict }, seed);
    const providers = scenario.providers(3, { dramBytes: 64 * MiB, ssdBytes: 64 * MiB });
    const user = scenario.client();
    const versions = HONEST.map((key) =>
      user.commit(key, user.beginWrite(2 * MiB, { dramReplicas: 2 }), { unevictable: true }),
    );
    const described = () => HONEST.map((key) => user.stat(key));
    const [usedBytes, before] = [scenario.usedBytes(), described()];
    expect(before.map((object) => object?.version)).toEqual(versions);

    const hostile = new HostileMember(scenario, HONEST, seed % 2 === 1, seed);
    for (let step = 0; step < 250; step++) hostile.act();
    hostile.go();
    expect(Math.min(hostile.answers.accepted, hostile.answers.refused)).toBeGreaterThan(10);

    if (seed & 8) {
      scenario.failOver();
      for (const member of [...providers, user]) member.connect();
    }
    scenario.pass(UNTIL_LOST_MS);
    for (const { key } of scenario.core.list({ prefix: Buffer.of(), cursor: Buffer.of(), limit: 0 })
      .objects) {
      if (!HONEST.includes(String(key))) user.ask({ delete: { key } });
    }
    scenario.pass(1000);
    expect(described()).toEqual(before);
    expect(providers.reduce((sum, each) => sum + scenario.usedBytes(each), 0)).toBe(usedBytes);
    for (const { name } of scenario.stats().providers.filter(({ name }) => !/^p\d$/.test(name))) {
      const request = { provider: name, segmentIds: [], leaving: false };
      scenario.core.drain({ ...request, action: DrainAction.DRAIN_ACTION_FORGET }, () => undefined);
    }
    scenario.pass(1000);
    expect(scenario.usedBytes()).toBe(usedBytes);
    expect(scenario.hasBlocksInLimbo).toBe(false);
  },
);

test("a client cannot take a step in a provider's flush", () => {
  const scenario = new FlushScenario();
  const { user } = scenario;
  user.put('k', MiB, EAGER);
  const step = { key: Buffer.from('k'), attempt: scenario.beginFlush('k').attempt.id };
  const ids = [
    user.begin({ beginFlush: step }),
    user.begin({ prepareFlush: { ...step, token: 't', irrevocable: false } }),
    user.begin({ endFlush: { ...step, unanswered: false } }),
  ];
  expect(ids.map((id) => user.state(id))).toEqual(['DENIED', 'DENIED', 'DENIED']);
  expect(scenario.stats().dirty).toBe(1);
});

beforeAll(() => {
  const hear = Object.getOwnPropertyDescriptor(FakeMember.prototype, 'hear')
    ?.value as FakeMember['hear'];
  // An answer that cannot be encoded would stop a real Master.
  FakeMember.prototype.hear = function (message) {
    hear.call(this, SessionResponse.decode(SessionResponse.encode(message).finish()));
  };
});
