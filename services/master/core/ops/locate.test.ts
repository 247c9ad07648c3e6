import { GiB, MiB } from '../../../../packages/runtime/sizes';
import { MAX_COLUMNS, MAX_HOLDERS, type Located } from './locate';
import { EAGER, FlushScenario } from '../testing/fake-flush';
import { Scenario, UNTIL_LOST_MS } from '../testing/scenario';

function locate(s: Scenario, key: string): Located | undefined {
  const answers: unknown[] = [];
  s.core.locate(Buffer.from(key), (answer) => answers.push(answer));
  s.settle();
  expect(answers).toHaveLength(1);
  return answers[0] as Located | undefined;
}

test('the largest object is told in a bounded number of columns and rows', () => {
  const s = new Scenario();
  s.providers(40, { dramBytes: 7 * GiB });
  const client = s.client();
  const writes = Array.from({ length: 256 }, (_, n) =>
    client.beginWrite(GiB, {}, { offset: n * GiB }),
  );
  client.commit(
    'k',
    { ...writes[0], bytes: 256 * GiB },
    { allocations: writes.map(({ id }) => id) },
  );
  const [dram] = locate(s, 'k')!.tiers;
  expect(dram).toMatchObject({ shards: 262_144, shardsPerColumn: 1024 });
  expect(dram.fewestCopies).toEqual(Array(MAX_COLUMNS).fill(1));
  expect(dram.holders).toHaveLength(MAX_HOLDERS);
  expect(dram.otherHolders).toBe(client.holders('k').length - MAX_HOLDERS);
  expect(JSON.stringify(dram).length).toBeLessThan(50_000);
});

test('it tells what is left of objects whose provider has gone', () => {
  const s = new FlushScenario();
  s.putFlushed('flushed');
  s.putFlushed('rewritten');
  s.user.put('rewritten', MiB, EAGER);
  s.user.put('plain', 1.5 * MiB);
  const states = () => ['flushed', 'rewritten', 'plain'].map((key) => locate(s, key)?.state);
  expect(states()).toEqual(['cached', 'cached', 'cached']);
  s.holder.disconnect();
  s.pass(4000);
  expect(states()).toEqual(['backing', 'unreachable', 'unreachable']);
  s.pass(UNTIL_LOST_MS);
  expect(states()).toEqual(['backing', 'stale', 'lost']);
  expect(locate(s, 'plain')?.tiers).toMatchObject([
    { fewestCopies: [0, 0], holders: [{ provider: 'holder', presence: 'lost', bytes: 1.5 * MiB }] },
  ]);
  expect(s.core.gauges().unreadable).toBe(1);
});

test('a key whose delete has not landed is missing, and is not counted as lost', () => {
  const s = new FlushScenario();
  s.putFlushed('k');
  s.user.del('k');
  expect(locate(s, 'k')).toBeUndefined();
  expect(s.core.gauges()).toMatchObject({ unreadable: 0, stats: { dirty: 1 } });
  s.changeMaster();
  s.pass(1000);
  expect(s.core.gauges()).toMatchObject({ unreadable: 0, stats: { dirty: 1 } });
});

test('under read-through it asks the backing store, and loads nothing', () => {
  const s = new FlushScenario({ readThrough: true });
  s.backing.write('foreign', { size: MiB });
  expect(locate(s, 'foreign')).toMatchObject({ state: 'backing', size: MiB, tiers: [] });
  expect(locate(s, 'absent')).toBeUndefined();
  expect(s.stats()).toMatchObject({ objects: 0, cache: { backingHits: 0, misses: 0 } });
});
