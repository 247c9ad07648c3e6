import { metricsPage } from '../../../packages/monitoring/metrics-page';
import { Scenario } from '../core/testing/scenario';
import { LEADER_METRICS } from './metrics-leader';

test('scrapes that overlap share one look at the cluster, and let other work in', async () => {
  const scenario = new Scenario();
  scenario.providers(20);
  const look = jest.fn(() => ({ ...scenario.core.gauges(), unsyncedGroups: 0 }));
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
  expect(turns).toBeGreaterThanOrEqual(LEADER_METRICS.length);
  expect(first.body.toString().match(/^torte_capacity_bytes\{/gm)).toHaveLength(20);
});
