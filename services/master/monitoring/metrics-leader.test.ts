import { metricsPage } from '../../../packages/monitoring/metrics-page';
import { Scenario } from '../core/testing/scenario';
import { LEADER_METRICS } from './metrics-leader';

test('scrapes that overlap share one look at the cluster, and let other work in', async () => {
  const scenario = new Scenario();
  scenario.provider('one');
  const gauges = { ...scenario.core.gauges(), unsyncedGroups: 0 };
  const [one] = gauges.stats.providers;
  gauges.stats.providers = Array.from({ length: 1001 }, (_, n) => ({ ...one, name: `p${n}` }));
  const look = jest.fn(() => gauges);
  const page = metricsPage(LEADER_METRICS, look);
  let turns = 0;
  const count = (): void => {
    turns++;
    next = setImmediate(count);
  };
  let next = setImmediate(count);
  const query = new URLSearchParams();
  const [first, second] = await Promise.all([page(query), page(query)]);
  clearImmediate(next);

  expect(look).toHaveBeenCalledTimes(1);
  expect(second).toBe(first);
  expect(turns).toBeGreaterThan(LEADER_METRICS.length + 10);
  const text = first.body.toString();
  expect(new Set(text.match(/^torte_capacity_bytes\{.*\} \d+$/gm)).size).toBe(1001);
  expect(text.match(/^# TYPE torte_capacity_bytes /gm)).toHaveLength(1);
});
