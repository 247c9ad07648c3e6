import { MiB } from '../../../packages/runtime/sizes';
import { EAGER, FlushScenario } from '../core/testing/fake-flush';
import { Scenario, UNTIL_LOST_MS } from '../core/testing/scenario';
import { clusterView } from './cluster-view';

const problemsOf = (s: Scenario) =>
  clusterView(s.core.gauges(), undefined).problems.map(({ level, title, quotes }) =>
    [level, title, ...quotes].join(': '),
  );

test('the loss of a provider is critical only for what had no other copy', () => {
  const s = new Scenario();
  const providers = s.providers(2);
  const client = s.client();
  client.put('one', MiB);
  client.put('two', MiB, { dramReplicas: 2 });
  expect(problemsOf(s)).toEqual([]);
  const [name] = client.holders('one');
  providers.find((provider) => provider.name === name)!.disconnect();
  s.pass(UNTIL_LOST_MS);
  expect(problemsOf(s)).toEqual([
    'critical: 1 object is lost',
    `warning: 1 provider is lost: ${name}`,
    'warning: 1 object is short of copies',
  ]);
});

test.each([
  ['none', ['warning: DRAM is 93% full']],
  ['lru', []],
] as const)('a nearly full pool under --evict %s', (evict, expected) => {
  const s = new Scenario({ evict });
  s.provider('p', { dramBytes: 64 * MiB });
  const client = s.client();
  client.commit('k', client.beginWrite(60 * MiB), { unevictable: true });
  expect(problemsOf(s)).toEqual(expected);
});

test('a failing flush is quoted, and a full journal comes first', () => {
  const s = new FlushScenario();
  s.user.put('k', MiB, EAGER);
  s.beginFlush('k').end('UNAVAILABLE');
  s.core.setJournalRoom('reserve');
  expect(problemsOf(s)).toEqual([
    'critical: The journal is full',
    expect.stringMatching(/^warning: 1 flush is failing: .*the store said no/),
  ]);
});
